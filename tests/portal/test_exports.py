"""Cuts and animations, read back with rasterio, xarray and PIL."""

import io
import tempfile

import numpy as np
import pytest
import xarray as xr
from PIL import Image, ImageSequence
from rasterio.io import MemoryFile

from hecore.maps.palette import RAIN
from portal.exports import selection
from portal.exports.delivery import deliver, sweep_abandoned_exports
from tests.portal.replies import strict_json

RAMP = np.arange(100 * 100, dtype=np.float32).reshape(100, 100)


def fetch(client, route="cut", **query):
    reply = client.get(f"/api/{route}", {"domain": "gulf", **query})
    assert reply.status_code == 200, reply.content
    contents = reply.getvalue()
    assert len(contents) == int(reply["Content-Length"])
    return contents


@pytest.fixture
def netcdf(client, tmp_path):
    def read(**query):
        (tmp_path / "cut.nc").write_bytes(fetch(client, format="netcdf", **query))
        return xr.load_dataset(tmp_path / "cut.nc")

    return read


def test_a_geotiff_holds_the_cells_that_the_box_touches_and_nan_beyond_the_product(client, publish):
    publish(1.0, minute=10)
    later, _, _ = publish(RAMP + 1, minute=10, rerun=True), publish(RAMP), publish(minute=20)
    contents = fetch(client, bbox="-90.03,29.9,-89.95,29.97", end="2024-06-01T12:10Z")
    with MemoryFile(contents) as memory, memory.open() as tiff:
        assert tiff.bounds == pytest.approx((-90.04, 29.9, -89.94, 29.98))
        assert tiff.descriptions == ("2024-06-01T12:00:00Z", "2024-06-01T12:10:00Z")
        assert (tiff.units, tiff.tags(2)["product_id"]) == (("mm/h", "mm/h"), str(later))
        cells = tiff.read()
    assert np.isnan(cells[:, :, :2]).all()
    np.testing.assert_array_equal(cells[:, :, 2:], [RAMP[1:5, :3], RAMP[1:5, :3] + 1])


def test_a_cut_taller_than_a_strip_follows_a_sector_that_moves(publish, netcdf):
    tall = np.arange(1200 * 3, dtype=np.float32).reshape(1200, 3)
    publish(tall, quality=2), publish(tall, minute=10, west=-89.98, north=29.9)
    cut = netcdf()
    np.testing.assert_array_equal(cut.rain[0, :1200, :3], tall)
    np.testing.assert_array_equal(cut.rain[1, 5:, 1:], tall)
    assert int(cut.rain.count()) == 2 * tall.size
    assert (cut.quality[0, 0, 0], cut.quality[1, 0, 0]) == (2, 128)
    assert cut.quality.flag_meanings.split()[1] == "high_view_angle"
    assert (cut.rain.standard_name, cut.rain.units) == ("rainfall_rate", "mm h-1")


def test_a_netcdf_of_totals_says_its_periods_quality_and_origin(client, publish, netcdf):
    total = publish(RAMP, period_hours=3, quality=83, simulated=True)
    cut = netcdf(period_hours=3, bbox="-89,28,-87,29")
    np.testing.assert_array_equal(cut.time_bounds[0], np.array(["2024-06-01T09", "2024-06-01T12"], "M8[s]"))
    assert cut.time[0] == np.datetime64("2024-06-01T12")
    assert (cut.rain.units, cut.rain.standard_name) == ("mm", "thickness_of_rainfall_amount")
    assert "time: sum" in cut.rain.cell_methods
    assert cut.rain.sel(lat=28.99, lon=-88.99).item() == RAMP[50, 50]
    assert cut.quality.sel(lat=28.99, lon=[-88.01, -87.99]).values.tolist() == [[83, 0]]
    assert (cut.product_id.item(), cut.simulated, cut.code_version) == (total, "true", "1.2.3")
    reply = client.get("/api/cut", {"domain": "gulf", "period_hours": 3, "layer": "quality"})
    assert 'filename="simulated_gulf_he_3h' in reply["Content-Disposition"]
    with MemoryFile(reply.getvalue()) as memory, memory.open() as tiff:
        assert (tiff.units, tiff.read().min(), tiff.tags()["simulated"]) == (("percent",), 83, "true")


@pytest.mark.parametrize("west", [179, -181])
def test_a_cut_works_on_both_sides_of_the_antimeridian_and_greenwich_is_empty(client, publish, netcdf, west):
    publish(RAMP, west=west)
    for bbox, columns in [
        ("179.5,28,-179.5,30", slice(25, 75)),
        ("179.5,28,180.5,30", slice(25, 75)),
        ("179,28,179.5,30", slice(25)),
        ("-179.5,28,-179,30", slice(75, 100)),
    ]:
        cut = netcdf(bbox=bbox)
        np.testing.assert_array_equal(cut.rain[0], RAMP[:, columns])
        assert cut.lon[0] == pytest.approx(float(bbox.split(",")[0]) + 0.01)
    world = netcdf(bbox="-180,29.98,180,30").rain[0, 0]
    np.testing.assert_array_equal(world.dropna("lon"), np.roll(RAMP[0], 50))
    greenwich = client.get("/api/cut", {"domain": "gulf", "bbox": "-1,28,1,30"})
    assert strict_json(greenwich, 400)["detail"].startswith("bbox: lies outside")


def test_a_gif_has_each_time_in_the_legends_colours_across_the_antimeridian(client, publish):
    half_missing = np.where(np.arange(100) < 50, np.nan, 60) * np.ones((100, 1))
    for minute, rain in enumerate([3.0, 3.0, half_missing]):
        publish(rain, minute=minute, west=179, simulated=True)
    gif = Image.open(io.BytesIO(fetch(client, "animation", bbox="179,28,-179,30", size=400)))
    frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]
    west, east = ([tuple(frame[250, gif.width // 2 + side]) for frame in frames] for side in (-90, 90))
    # 3 mm/h is in the fourth class, and 60 in the eighth.
    assert east == [RAIN[3][:3], RAIN[3][:3], RAIN[7][:3]]
    assert west[:2] == east[:2] and max(west[2]) < 215 and np.ptp(west[2]) < 20, "no data is grey"
    assert (frames[0][:60] != frames[1][:60]).any(), "the time changes"
    assert (frames[0][:60] == (0xA3, 0x3E, 0)).all(axis=2).sum() > 500, "the simulated badge"


def test_wrong_and_excessive_requests_are_refused_by_name(client, publish, monkeypatch):
    for minute in range(3):
        publish(minute=minute)
    monkeypatch.setattr(selection, "MOST_FRAMES", 2)
    for route, query, name in [
        ("cut", {"bbox": "-180,-90,180,90"}, "bbox: the cut would hold 486,000,000 cells"),
        ("cut", {"bbox": "nan,1,2,3"}, "bbox"),
        ("cut", {"format": "png"}, "format"),
        ("cut", {"box": "1,2,3,4"}, "box"),
        ("cut", {"start": "2024-06-02", "end": "2024-06-01"}, "end"),
        ("animation", {}, "start: the period holds 3 times"),
        ("animation", {"size": 10**6}, "size"),
    ]:
        assert strict_json(client.get(f"/api/{route}", {"domain": "gulf", **query}), 400)[
            "detail"
        ].startswith(name)
    monkeypatch.setattr(selection, "MOST_TIMES", 2)
    assert "holds 3 times" in strict_json(client.get("/api/cut?domain=gulf"), 400)["detail"]
    strict_json(client.get("/api/cut?domain=gulf&start=2030-01-01"), 404)


def test_a_lost_file_fails_the_cut_and_leaves_no_file_behind(client, publish, tmp_path, monkeypatch):
    publish()
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    fetch(client)
    for file in (tmp_path / "home").rglob("*.tif"):
        file.unlink()
    for route in ("cut?", "cut?format=netcdf&", "animation?"):
        strict_json(client.get(f"/api/{route}domain=gulf"), 503)
    assert not list(scratch.iterdir())


def test_a_cut_sweeps_up_after_a_killed_portal_and_spares_one_being_made(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("hydroest-export-killed", "someone-else-s"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "export").write_bytes(b"half")
    (tmp_path / "hydroest-export-link").symlink_to(tmp_path / "someone-else-s")

    def write(path):
        path.write_bytes(b"whole")
        sweep_abandoned_exports()

    reply = deliver(write, "cut.tif", "image/tiff")

    assert b"".join(reply) == b"whole"
    reply.close()
    assert {path.name for path in tmp_path.iterdir()} == {"someone-else-s", "hydroest-export-link"}
    assert (tmp_path / "someone-else-s" / "export").exists()
