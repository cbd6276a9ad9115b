import csv
import io

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio.errors import RasterioIOError

from db.products.queries import find_product
from db.store import ProductStore
from db.tables import Product
from hecore.formats.cog import Raster, write_cogs
from portal.rasters.cells import Footprint
from portal.rasters.datasets import open_dataset
from tests.portal.replies import strict_json
from tests.rate_files import write_rate

HERE = {"lat": 29.99, "lon": -89.99}
HOUR = {"start": "2024-06-01T12:00Z", "end": "2024-06-01T13:00Z"}


def series(client, status=200, **query):
    return strict_json(client.get("/api/point", HERE | query), status)


def column(reply, name):
    return [row[name] for row in reply["items"]]


@pytest.mark.parametrize("minutes", [(0, 30, 60), (0, 5, 6, 25, 55, 60), (-10, 15, 40, 70)])
def test_an_hour_at_6_mm_per_hour_totals_6_mm_at_any_cadence(publish, client, minutes):
    for minute in minutes:
        publish([[6]], minute=minute)
    reply = series(client, **HOUR)
    assert (reply["total"], reply["observed_percent"]) == (6, 100)
    assert column(reply, "running_total") == [minute / 10 or None for minute in minutes if 0 <= minute <= 60]


def test_a_short_gap_is_bridged_and_a_long_one_adds_nothing(publish, client):
    for minute, rate in {0: 6, 10: np.nan, 20: 12, 110: 6, 120: 6}.items():
        publish([[rate]], minute=minute)
    reply = series(client, start="2024-06-01T12:00Z")
    assert column(reply, "value") == [6, None, 12, 6, 6]
    # 20 minutes at a mean of 9; 5 held at 12 and 5 at 6; 10 at 6.
    assert column(reply, "running_total") == [None, None, 3, 4.5, 5.5]
    assert (reply["observed_percent"], reply["scaled_total"]) == (33.3, None)


def test_overlapping_totals_are_never_summed(publish, client):
    for hour in range(1, 7):
        publish([[9]], minute=60 * hour, period_hours=3, quality=100)
    asked = {"period_hours": 3, "start": "2024-06-01T12:00Z"}
    assert column(series(client, **asked), "running_total") == [None, None, 9, 9, 9, 18]
    for hour in range(1, 7):
        publish([[3]], minute=60 * hour, period_hours=1, quality=100 if hour > 1 else 76)
    reply = series(client, **asked)
    assert column(reply, "running_total") == [3, 6, 9, 12, 15, 18]
    assert reply["observed_percent"] == 96
    assert [(total["period_hours"], total["value"]) for total in reply["published_totals"]] == [
        (1, 3),
        (3, 9),
    ]


def test_the_default_is_the_current_real_he_of_a_domain_that_sees_the_point(publish, client):
    publish([[1]], algorithm="ae")
    publish([[2]])
    current = publish([[3]], rerun=True)
    publish([[4]], domain="demo", simulated=True, minute=600)
    publish([[np.nan]], domain="off-disk", quality=128, minute=600)
    publish([[5]], domain="elsewhere", west=0, minute=600)
    reply = series(client)
    assert (reply["domain"], reply["algorithm"], reply["simulated"]) == ("gulf", "he", False)
    assert (reply["start"], reply["end"]) == ("2024-05-31T12:00:00Z", "2024-06-01T12:00:00Z")
    assert (column(reply, "product_id"), column(reply, "value")) == ([current], [3])
    assert series(client, start="2024-06-01T20:00Z")["simulated"] is True


def test_both_sides_of_the_antimeridian_have_rain_and_greenwich_has_no_answer(publish, client):
    publish([[1, 2]], west=179.98)
    assert [column(series(client, lon=lon), "value") for lon in (179.99, -179.99, 180.01)] == [[1], [2], [2]]
    nowhere = series(client, lon=0)
    assert (nowhere["covered"], nowhere["total"], nowhere["items"]) == (False, None, [])


def test_the_csv_leaves_missing_empty_and_says_what_it_is(publish, client):
    for minute, rate in {0: 25.4, 15: np.nan, 30: 25.4}.items():
        publish([[rate]], minute=minute, domain="=cmd", simulated=True)
    response = client.get("/api/point", HERE | HOUR | {"format": "csv", "units": "in"})
    rows = list(csv.DictReader(io.StringIO(response.text)))
    assert [row["value_in_per_h"] for row in rows] == ["1.0", "", "1.0"]
    assert [rows[-1][name] for name in ("running_total_in", "domain", "simulated")] == [
        "0.5",
        "'=cmd",
        "true",
    ]


def test_a_damaged_file_is_a_gap_and_a_lost_store_an_outage(publish, client, catalogue, store):
    first, second = (find_product(catalogue, publish([[6]], minute=minute)) for minute in (0, 10))
    with store.local_file(first.store_key) as path:
        path.write_bytes(path.read_bytes()[:-40])
    assert column(series(client), "status") == ["unreadable", "rain"]
    store.delete(second.store_key)
    series(client, 503)


def test_a_wrong_parameter_is_named(publish, client):
    publish([[6]])
    wrong = {"lat": "nan", "lon": 400, "start": "0001-01-01T00:00Z", "format": "xls", "units": "ft"}
    wrong |= {"domain": "golf", "algorithm": "\0", "period_hours": 5, "latitude": 1}
    for name, value in wrong.items():
        assert series(client, 400, **{name: value})["detail"].startswith(f"{name}:")
    for end in ("2024-05-01T00:00Z", "2024-08-01T00:00Z"):
        assert series(client, 400, start=HOUR["start"], end=end)["detail"].startswith("end:")


@pytest.mark.parametrize("layout", ["ours", "ours on S3", "strips"])
def test_cells_equal_rasterios(layout, tmp_path, request):
    random = np.random.default_rng(0)
    values = random.gamma(0.5, 4, (600, 1100)).astype(np.float32)
    values[:512, :512], values[550:] = 0, np.nan
    flags = random.integers(0, 128, values.shape, np.uint8)
    raster = Raster(values, flags, "EPSG:4326", Affine(0.02, 0, 170, 0, -0.02, 6), {"units": "mm/h"})
    write_cogs(raster, tmp_path / "rain.tif", tmp_path / "flags.tif")
    rain = tmp_path / "rain.tif"
    if layout == "strips":
        rasterio.shutil.copy(rain, rain := tmp_path / "other.tif", compress="deflate", tiled=False)
    store = ProductStore(
        f"s3://{request.getfixturevalue('s3_bucket')}" if "S3" in layout else f"{tmp_path}/s"
    )
    store.put("rain.tif", rain)
    store.put("flags.tif", tmp_path / "flags.tif")
    lat, lon = random.uniform((-6, 170), (6, 192), (500, 2)).T
    with rasterio.open(rain) as file:
        cells = tuple(rasterio.transform.rowcol(file.transform, lon, lat))
        expected = file.read(1)[cells]
    box = {"west": 170, "south": -6, "east": 192, "north": 6}
    product = Product(
        store_key="rain.tif",
        quality_key="flags.tif",
        variable="rain",
        units="mm/h",
        lead_minutes=0,
        parameters={},
        **box,
    )
    sample = Footprint(lat, lon, np.ones(500), tuple(box.values())).read(store, product)
    np.testing.assert_array_equal(sample.values, expected)
    np.testing.assert_array_equal(sample.quality, flags[cells])
    points = [Footprint.of_point(*place).read(store, product) for place in zip(lat[:8], lon[:8], strict=True)]
    np.testing.assert_array_equal([point.values[0] for point in points], expected[:8])


def test_a_bucket_s_file_that_failed_once_is_read_when_it_is_back(s3_bucket, tmp_path):
    store = ProductStore(f"s3://{s3_bucket}")
    with pytest.raises(RasterioIOError), open_dataset(store.gdal_path("late.tif")):
        pass
    store.put("late.tif", write_rate(tmp_path, 0, 2.5))
    with open_dataset(store.gdal_path("late.tif")) as cog:
        assert cog.read(1).max() == 2.5
