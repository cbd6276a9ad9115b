from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from hecore.formats.imagery import Scan, list_images
from hecore.formats.mrms import read_quality_index
from hecore.formats.rain import Footprints, RainSwath, ReferenceClass
from hecore.formats.rain_files import open_rain
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.matching.scans import match_scan
from hecore.simulation.abi_file import full_disk, sector_around, write_abi
from hecore.simulation.grib_files import write_mrms

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
SECTOR = sector_around(18, -66, (100, 100))
RADAR = LatLonGrid(Axis(18.495, -0.01, 100), Axis(293.505, 0.01, 100))
UNCORRECTED = frozenset({"parallax", "limb"})


def scan_of(folder, kelvin_at, grid=SECTOR):
    kelvin = kelvin_at(*grid.places(*map(np.arange, grid.shape)))
    return Scan(tuple(list_images(write_abi(folder, kelvin, grid, NOON, band=14))))


def swath(lat, lon, minutes=0.0, sensor="NOAA-21 ATMS", path="pass"):
    lat, lon, minutes = np.broadcast_arrays(*np.atleast_1d(lat, lon, minutes))
    footprints = Footprints(lat, lon, NOON.timestamp() + 60 * minutes, np.ones(lat.size))
    start, end = (NOON + timedelta(minutes=float(each)) for each in (minutes.min(), minutes.max()))
    return RainSwath(
        path=path, kind="mirs", name="mirs", sensor=sensor, standing=ReferenceClass.SATELLITE, units="mm/h",
        start=start, end=end, box=Box(-180, -90, 180, 90), simulated=True, footprint_km=30, shape=(1, lat.size),
        read=lambda: footprints,
    )  # fmt: skip


def matched(scan, references, **options):
    return match_scan(scan, references, ["scampr"], **{"without": UNCORRECTED} | options)


@pytest.fixture(scope="module")
def sloping(tmp_path_factory):
    return scan_of(tmp_path_factory.mktemp("scan"), lambda lat, lon: 240 + 20 * (lat - 18) + 10 * (lon + 66))


def radar(folder, rate_mm_h=2.0, minutes=0, product="PrecipRate"):
    path = write_mrms(folder, rate_mm_h, RADAR, NOON + timedelta(minutes=minutes), product)
    return read_quality_index(path) if "Quality" in product else open_rain(path)


def test_radar_and_infrared_are_averaged_onto_the_same_8_km_cells(sloping, tmp_path):
    lat, _ = RADAR.places(*map(np.arange, RADAR.shape))
    sample, images, _ = matched(sloping, [radar(tmp_path, 20 * (lat - 17.5))])
    # 111 km by 106 km.
    assert len(sample) == 14 * 13 and images == sloping.images
    assert np.allclose(sample["C14"], 240 + 20 * (sample["lat"] - 18) + 10 * (sample["lon"] + 66), atol=0.15)
    assert np.allclose(sample["reference"], 20 * (sample["lat"] - 17.5), atol=0.15)
    assert sample["simulated"].all() and set(sample["reference_kind"]) == {"radar"} and "pw" not in sample
    assert set(sample["imager"]) == {"ABI"}


def test_only_the_nearest_rate_within_the_tolerance_is_used(sloping, tmp_path):
    near, far, late = (radar(tmp_path, 2.0, minutes) for minutes in (6, -7, 8))
    total = radar(tmp_path, 9.0, 0, "MultiSensor_QPE_01H_Pass2")
    assert matched(sloping, [late, far, near, total]).references == (near,)
    unfit = [late, total, replace(near, simulated=False), replace(near, standing=ReferenceClass.PEER)]
    nothing = matched(sloping, unfit)
    assert nothing.sample.empty and nothing[1:] == ((), ())


def test_radar_is_masked_by_quality_and_thinned_the_same_way_each_time(sloping, tmp_path):
    lat, _ = RADAR.places(*map(np.arange, RADAR.shape))
    both = [radar(tmp_path), radar(tmp_path, np.where(lat > 18, 1.0, 0.1), 0, "RadarQualityIndex")]
    sample, _, used = matched(sloping, both, most_rows=40)
    assert len(sample) == 40 and 18 < sample["lat"].min() < 18.1 and sample["lat"].max() > 18.4
    assert list(used) == both and sample.equals(matched(sloping, both, most_rows=40).sample)


def test_a_footprint_counts_once_for_each_sensor_and_within_its_window(sloping):
    one = swath([17.8, 18, 18.2, 18.4], -66, [-8, -1, 3, 7])
    passes = [one, replace(one, path="copy"), swath(18, -66, sensor="GPM GMI")]
    assert matched(sloping, passes).sample["sensor"].value_counts().to_dict() == {
        "NOAA-21 ATMS": 3,
        "GPM GMI": 1,
    }
    window_s = NOON.timestamp() - 60, NOON.timestamp() + 180
    assert matched(sloping, [one], window_s=window_s).sample["lat"].tolist() == [18]


def test_a_footprint_is_a_disc_and_one_of_bad_pixels_is_left_out(tmp_path):
    def kelvin_at(lat, lon):
        km = 111.2 * np.hypot(lat - 18, (lon + 66) * np.cos(np.radians(18)))
        return np.where(lat > 18.5, np.nan, np.where(km < 7.5, 200, 280))

    sample = matched(scan_of(tmp_path, kelvin_at), [swath([18, 18.5], -66.0)]).sample
    assert sample["C14"].tolist() == pytest.approx([0.25 * 200 + 0.75 * 280], abs=2)


def test_the_antimeridian_is_matched_and_the_limb_and_the_far_side_are_not(tmp_path):
    scan = scan_of(tmp_path, lambda lat, lon: 230 + 0 * lat, full_disk(-137, 32))
    # 76° from the satellite's longitude is a view angle of 85°.
    sample = matched(scan, [swath(0.0, [179.99, -179.99, 147, 40])], without=frozenset()).sample
    assert sample["lon"].tolist() == pytest.approx([179.99, -179.99])


def test_tiles_give_the_means_of_the_whole_scan(tmp_path, monkeypatch):
    scan = scan_of(tmp_path, lambda lat, lon: 240 + 40 * np.sin(20 * lat) * np.sin(15 * lon))
    whole = matched(scan, references := [radar(tmp_path)], without=frozenset()).sample
    monkeypatch.setattr("hecore.matching.footprints._TILE_PIXELS", 40)
    assert matched(scan, references, without=frozenset()).sample.equals(whole)
