import numpy as np
import pytest
import rasterio
from affine import Affine
from rio_cogeo import cog_validate

from hecore.formats.cog import Raster, quality_path, write_cogs


@pytest.fixture
def written(tmp_path):
    """12.3 mm/h beside a ragged hole, under a chequer of two flags."""
    values = np.full((1500, 1300), 12.3, np.float32)
    values[np.tri(*values.shape, dtype=bool)] = np.nan
    flags = np.where(np.indices(values.shape).sum(axis=0) % 2, 1, 8).astype(np.uint8)
    path = tmp_path / "rate.tif"
    raster = Raster(values, flags, "EPSG:4326", Affine(0.02, 0, -90, 0, -0.02, 30), {"units": "mm/h"})
    write_cogs(raster, path, quality_path(path))
    return path


def test_both_files_are_valid_cogs(written):
    for path in (written, written.with_name("rate.quality.tif")):
        assert cog_validate(path, strict=True, quiet=True) == (True, [], [])


def test_at_every_level_rain_beside_a_hole_keeps_its_value_and_flags_stay_legal(written):
    for level in (None, 0, 1):
        with rasterio.open(written, overview_level=level) as rate:
            values = rate.read(1)
            assert np.isnan(rate.nodata) and rate.scales == (1,)
        np.testing.assert_allclose(values[~np.isnan(values)], 12.3, rtol=1e-6)
        with rasterio.open(quality_path(written), overview_level=level) as quality:
            assert set(np.unique(quality.read(1))) <= {1, 8}
