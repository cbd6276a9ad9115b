import numpy as np
import pytest
import rasterio
from rasterio.transform import from_origin

from db.errors import SetupError
from db.store import ProductStore

KEY = "east/he/rate/a.tif"


@pytest.fixture(params=["folder", "file URL", "s3"])
def store(request, tmp_path):
    if request.param == "s3":
        return ProductStore(f"s3://{request.getfixturevalue('s3_bucket')}/products")
    folder = tmp_path / "my products"
    return ProductStore(str(folder) if request.param == "folder" else folder.as_uri())


def test_a_file_of_several_parts_comes_back_byte_for_byte(store, tmp_path):
    contents = np.random.default_rng(0).bytes(6_000_000)
    (tmp_path / "file").write_bytes(contents)
    store.put(KEY, tmp_path / "file")
    assert store.size_bytes(KEY) == 6_000_000
    assert b"".join(store.chunks(KEY)) == contents


def test_rasterio_opens_a_stored_raster(store, tmp_path):
    rain = np.arange(6, dtype="float32").reshape(1, 2, 3)
    grid = {"width": 3, "height": 2, "count": 1, "transform": from_origin(-80, 30, 0.02, 0.02)}
    with rasterio.open(tmp_path / "rain.tif", "w", dtype="float32", **grid) as raster:
        raster.write(rain)
    store.put(KEY, tmp_path / "rain.tif")
    with rasterio.open(store.gdal_path(KEY)) as raster:
        np.testing.assert_array_equal(raster.read(), rain)


def test_a_deleted_file_is_not_found_and_may_be_deleted_again(store, tmp_path):
    (tmp_path / "file").write_bytes(b"rain")
    store.put(KEY, tmp_path / "file")
    store.delete(KEY)
    store.delete(KEY)
    for read in (store.size_bytes, store.chunks):
        with pytest.raises(FileNotFoundError):
            read(KEY)


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SetupError, match="file/products: cannot hold"):
        ProductStore(str(tmp_path / "file" / "products"))
