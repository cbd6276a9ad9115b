import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import xy

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats import grib
from hecore.formats.mrms import read_quality_index
from hecore.formats.rain_files import open_rain
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import write_mrms

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
GRID = LatLonGrid(Axis(18.015, -0.01, 2), Axis(-66.995, 0.01, 3))
CARIBBEAN = "MRMS_MultiSensor_QPE_01H_Pass2_00.00_20220809-150000.grib2.gz"


@pytest.mark.parametrize(
    ("stem", "name", "counts", "mean", "peak", "at"),
    [
        ("PrecipRate*0610-0000", "mrms", (15730507, 982882, 500129), 0.13520, 148.8, (2191, 4371)),
        ("PrecipRate*0610-0002", "mrms", (15730507, 980587, 502114), 0.13873, 149.8, (2203, 4416)),
        ("PrecipRate*0610-0010", "mrms", (15730318, 974910, 497878), 0.13332, 149.8, (2202, 4416)),
        ("PrecipRate*0610-0030", "mrms", (15744183, 956150, 479692), 0.12837, 149.3, (2227, 4414)),
        ("PrecipRate*0706", "mrms", (15287379, 682398, 383474), 0.18453, 200.0, (2963, 5009)),
        ("RadarOnly", "mrms-radar-only", (15315676, 1054860, 481594), 0.18194, 102.5, (3032, 3058)),
        ("MultiSensor", "mrms-pass2", (24500000, 1711802, 922858), 0.16341, 81.4, (2709, 5062)),
        ("MRMS_MultiSensor", "mrms-pass2", (913417, 40994, 20043), 0.11357, 36.4, (27, 767)),
    ],
)
def test_real_files_give_their_known_figures(real_data, stem, name, counts, mean, peak, at):
    rain = open_rain(next(real_data.glob(f"mrms/{stem}*")))
    values = rain.read()
    wet = values[values > 0]
    assert (rain.name, rain.simulated, values.dtype, values.shape) == (name, False, np.float32, rain.shape)
    assert (np.count_nonzero(np.isfinite(values)), wet.size, np.count_nonzero(wet >= 1)) == counts
    assert wet.sum(dtype=float) / counts[0] == pytest.approx(mean, abs=5e-6)
    assert values[at] == wet.max() == np.float32(peak)


def test_cells_lie_on_exact_hundredths_of_a_degree(real_data):
    conus, caribbean = (open_rain(next(real_data.glob(f"mrms/{stem}*"))) for stem in ("RadarOnly", "MRMS_"))
    assert tuple(conus.transform)[:6] == (0.01, 0, -130, 0, -0.01, 55)
    assert xy(caribbean.transform, 27, 767) == pytest.approx((-82.325, 24.725), abs=1e-9)


@pytest.mark.parametrize(("north", "west", "step"), [(26, -164, 0.005), (18, 140, 0.005), (72, -176, 0.01)])
def test_hawaii_guam_and_alaska_keep_their_places(tmp_path, north, west, step):
    grid = LatLonGrid(Axis(north - step / 2, -step, 20), Axis(west + step / 2, step, 30))
    rain = open_rain(write_mrms(tmp_path, np.ones(grid.shape), grid, NOON))
    assert tuple(rain.transform)[:6] == (step, 0, west, 0, -step, north)


def test_gdal_decodes_the_same_values(real_data, tmp_path):
    ours = write_mrms(tmp_path, np.array([[np.nan, 0, 0.1], [5, 12.3, 200]]), GRID, NOON)
    for path in (real_data / "mrms" / CARIBBEAN, ours):
        (unpacked := tmp_path / "unpacked.grib2").write_bytes(gzip.decompress(path.read_bytes()))
        with rasterio.open(unpacked) as file:
            expected = file.read(1)
        np.testing.assert_allclose(np.nan_to_num(open_rain(path).read(), nan=-3), expected, atol=1e-4)


def test_negative_codes_are_missing_and_zero_is_dry(tmp_path):
    path = write_mrms(tmp_path, np.array([[-3, -1, 0], [5, np.nan, 0]]), GRID, NOON)
    np.testing.assert_array_equal(open_rain(path).read(), [[np.nan, np.nan, 0], [5, np.nan, 0]])


@pytest.mark.parametrize(
    ("number", "name", "units", "minutes"),
    [
        (1, "mrms", "mm/h", 0),
        (2, "mrms-radar-only", "mm", 60),
        (45, "mrms-radar-only", "mm", 15),
        (13, "mrms-gauge-corrected", "mm", 24 * 60),
        (36, "mrms-pass1", "mm", 72 * 60),
        (37, "mrms-pass2", "mm", 60),
        (39, "mrms-pass2", "mm", 6 * 60),
    ],
)
def test_the_numeric_code_and_not_the_name_says_what_a_file_is(tmp_path, number, name, units, minutes):
    path = write_mrms(tmp_path, np.ones(GRID.shape), GRID, NOON, "PrecipRate")
    path.write_bytes(gzip.decompress(path.read_bytes()).replace(b"\6\1\x08\0a", bytes([6, number, 8, 0, 97])))
    rain = open_rain(path)
    assert (rain.name, rain.units, rain.simulated) == (name, units, True)
    assert (rain.start, rain.end) == (NOON - timedelta(minutes=minutes), NOON)


def test_the_quality_index_is_no_rain_and_rain_is_no_quality_index(tmp_path):
    index = np.array([[np.nan, 0, 0.25], [1, 0.8, -1]])
    quality = write_mrms(tmp_path, index, GRID, NOON, "RadarQualityIndex")
    assert read_quality_index(quality).units == "1"
    np.testing.assert_allclose(read_quality_index(quality).read(), [[np.nan, 0, 0.25], [1, 0.8, np.nan]])
    with pytest.raises(OtherKindOfFile, match="RadarQualityIndex"):
        open_rain(quality)
    with pytest.raises(OtherKindOfFile):
        read_quality_index(write_mrms(tmp_path, index, GRID, NOON))


def flipped(contents, at):
    return contents[:at] + bytes([contents[at] ^ 4]) + contents[at + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda packed: packed[:20_000],
        lambda packed: flipped(packed, 20_000),
        lambda packed: gzip.decompress(packed)[:20_000],
        lambda packed: flipped(gzip.decompress(packed), 20_000),
        lambda packed: packed + packed,
        lambda packed: b"",
        lambda packed: gzip.compress(b""),
        lambda packed: b"<Error><Code>NoSuchKey</Code></Error>",
    ],
)
def test_a_damaged_file_fails_and_is_not_skipped(real_data, tmp_path, damage):
    (path := tmp_path / CARIBBEAN).write_bytes(damage((real_data / "mrms" / CARIBBEAN).read_bytes()))
    with pytest.raises(FileError, match=CARIBBEAN) as refusal:
        open_rain(path).read()
    assert not isinstance(refusal.value, OtherKindOfFile)


def test_inflation_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(grib, "MAX_INFLATED_BYTES", 2**20)
    (path := tmp_path / "large.gz").write_bytes(gzip.compress(b"GRIB" + bytes(2**21)))
    with pytest.raises(FileError, match="over 1 MiB"):
        open_rain(path)


def test_stage_iv_is_the_hour_that_starts_at_its_reference_time(real_data):
    rain = open_rain(real_data / "mrms" / "st4_conus.2022081004.01h.grb2")
    values = rain.read()
    assert (rain.name, rain.units, f"{rain.start:%F %R} {rain.end:%R}") == (
        "stage4",
        "mm",
        "2022-08-10 03:00 04:00",
    )
    assert [np.isnan(values).sum(), (values > 0).sum(), (values >= 1).sum()] == [397_045, 35_630, 10_120]
    assert np.nanmean(values) == pytest.approx(0.06982, abs=5e-6)
    assert values[880 - 398, 729] == np.nanmax(values) == 55.375
    to_degrees = pyproj.Transformer.from_crs(rain.crs, "EPSG:4326", always_xy=True)
    assert to_degrees.transform(*xy(rain.transform, 880 - 398, 729)) == pytest.approx(
        (-89.663, 36.955), abs=1e-3
    )
