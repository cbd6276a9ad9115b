import numpy as np
import pyproj
import pytest
from rasterio.transform import rowcol

import hecore
from hecore.formats.gfs import gfs_steps
from hecore.formats.imagery import list_images
from hecore.formats.rain_files import open_rain
from hecore.simulation.demo_files import write_demo
from hecore.simulation.storm import storm_kelvin, true_rain_mm_h


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return write_demo(tmp_path_factory.mktemp("demo") / "new folder")


def eye_of(path):
    """The warmest pixel of the scan's middle, and the coldest temperature there."""
    middle = hecore.open_scene(path)["C13"][225:285, 220:290]
    return middle[middle.argmax(...)], middle.min()


def test_the_scans_cover_two_whole_hours_every_ten_minutes(demo):
    expected = [f"2025-09-15 {18 + minutes // 60}:{minutes % 60:02}" for minutes in range(0, 121, 10)]
    assert [f"{list_images(path)[0].start:%F %R}" for path in demo[:13]] == expected


def test_each_hour_has_a_simulated_forecast_whose_vortex_lies_on_the_eye(demo):
    steps = [step for path in demo[13:16] for step in gfs_steps(path)]
    assert [(step.valid_time.hour, step.simulated) for step in steps] == [(18, True), (19, True), (20, True)]
    for scan, step in zip(demo[:13:6], steps, strict=True):
        eye, _ = eye_of(scan)
        air = hecore.open_scene(scan, gfs=step.path).sel(y=eye["y"], x=eye["x"])
        assert air["pw"] > 55 and np.hypot(air["u850"], air["v850"]) < 12


def test_a_second_demo_writes_the_same_bytes(demo, tmp_path):
    again = write_demo(tmp_path)
    assert [(path.name, path.read_bytes()) for path in again] == [
        (path.name, path.read_bytes()) for path in demo
    ]


def test_a_warm_eye_in_a_cold_wall_moves_west_north_west_at_a_hurricanes_pace(demo):
    (first, coldest_k), (last, _) = eye_of(demo[0]), eye_of(demo[12])
    assert first > 270 and 180 < coldest_k < 200
    ends = [float(eye[name]) for eye in (first, last) for name in ("lon", "lat")]
    heading, _, metres = pyproj.Geod(ellps="GRS80").inv(*ends)
    assert -80 < heading < -55 and 15 < metres / 2000 < 30


def test_far_from_the_storm_the_sea_is_warm_and_space_is_missing():
    kelvin = storm_kelvin([-30, 0, np.nan], [-20, 179, np.nan], 1.0)
    assert (kelvin[:2] > 275).all() and np.isnan(kelvin[2])


def test_the_references_say_that_they_are_simulated_and_fit_the_scans(demo):
    references = [open_rain(path) for path in demo[16:35]]
    totals = 2 * ["mrms-pass2", "mrms-radar-only"]
    assert [rain.name for rain in references] == 13 * ["mrms"] + totals + ["dpr", "mirs"]
    assert all(rain.simulated for rain in references)
    for scan, rate in zip(demo[:13], references, strict=False):
        assert abs(list_images(scan)[0].start - rate.start).total_seconds() < 60
    assert [f"{rain.start:%R} {rain.end:%R}" for rain in references[13:17:2]] == [
        "18:00 19:00",
        "19:00 20:00",
    ]


def test_the_radar_sees_both_islands_and_not_the_open_sea(demo):
    radar = open_rain(demo[16])
    values = radar.read()
    san_juan, santo_domingo, far_out = (
        values[rowcol(radar.transform, *place)] for place in ((-66.1, 18.4), (-69.9, 18.5), (-64, 20.7))
    )
    assert san_juan >= 0 and santo_domingo >= 0 and np.isnan(far_out)


def test_an_hours_total_is_the_mean_of_its_rates(demo):
    rates, total = [np.nanmean(open_rain(path).read()) for path in demo[16:23]], open_rain(demo[29]).read()
    assert np.nanmean(total) == pytest.approx(np.mean(rates), rel=0.03)


def test_the_overpass_and_the_radar_see_the_same_rain(demo):
    radar, passing = open_rain(demo[22]), open_rain(demo[33]).read()
    under = radar.box.padded(-0.1).holds(passing.lat_deg, passing.lon_deg)
    on_the_ground = radar.read()[rowcol(radar.transform, passing.lon_deg[under], passing.lat_deg[under])]
    seen = np.isfinite(on_the_ground)
    assert seen.sum() > 3000
    assert np.corrcoef(on_the_ground[seen], passing.rate_mm_h[under][seen])[0, 1] > 0.9


def test_the_rain_is_no_function_of_the_clouds_temperature():
    lat, lon = np.meshgrid(np.linspace(13, 22, 300), np.linspace(-72, -63, 300))
    kelvin, rate = storm_kelvin(lat, lon, 1.0), true_rain_mm_h(lat, lon, 1.0)
    equally_cold = rate[np.abs(kelvin - 210) < 1]
    assert (equally_cold == 0).mean() > 0.05 and (equally_cold > 10).mean() > 0.05
    assert (rate[kelvin > 273] > 1).any()
    assert rate[kelvin < 220].mean() > 10 * rate[kelvin > 260].mean()


def test_the_microwave_pass_sees_the_radars_rain_at_the_second_scan(demo):
    radar, passing = open_rain(demo[17]), open_rain(demo[34]).read()
    assert np.abs(passing.time_s - radar.start.timestamp()).max() < 180
    under = radar.box.padded(-0.1).holds(passing.lat_deg, passing.lon_deg)
    on_the_ground = radar.read()[rowcol(radar.transform, passing.lon_deg[under], passing.lat_deg[under])]
    seen = np.isfinite(on_the_ground)
    assert np.corrcoef(on_the_ground[seen], passing.rate_mm_h[under][seen])[0, 1] > 0.9


def test_the_other_bands_show_each_cloud_type_and_hint_at_the_rain(demo):
    assert len(demo[35:]) == 13 * 5
    scene = hecore.open_scene([demo[0], *demo[35:40]])
    t6, t7, t8, t11, t12 = (scene[band].values for band in ("C08", "C10", "C11", "C14", "C15"))
    cold_top, ice = t7 >= t11, t8 - t11 >= -0.3
    assert min(kind.mean() for kind in (cold_top, ~cold_top & ice, ~cold_top & ~ice)) > 0.05
    raining = true_rain_mm_h(scene["lat"].values, scene["lon"].values, 0.0) > 0
    columns = (raining, t7 - t6, t8 - t7, t11 - t7, t11 - t12)
    correlations = np.corrcoef([column[t11 < 235] for column in columns])
    assert -0.7 < correlations[0, 4] < -0.2
    assert np.abs(correlations[np.triu_indices(5, 1)]).max() < 0.97
