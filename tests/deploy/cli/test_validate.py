import json
from datetime import timedelta

import numpy as np
import pytest
from PIL import Image

from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import write_mrms
from hecore.simulation.swath_files import swath_over, write_dpr
from hecore.times import iso
from tests.command_line import assert_refused
from tests.rate_files import at, write_rate

RADAR = LatLonGrid(Axis(19.995, -0.01, 40), Axis(-69.995, 0.01, 40))


def radar(folder, value, minute=2, product="PrecipRate", **options):
    return write_mrms(folder, np.broadcast_to(value, RADAR.shape), RADAR, at(minute), product, **options)


@pytest.fixture
def rate(tmp_path):
    return write_rate(tmp_path, 0, np.full((20, 20), 10))


@pytest.fixture
def scores(hydroest):
    def run(*arguments):
        result = hydroest("validate", *arguments, "--json")
        assert (result.returncode, result.stderr) == (0, "")
        return json.loads(result.stdout, parse_constant=pytest.fail)

    return run


def test_json_is_one_flat_object_with_null_for_the_undefined(scores, rate, tmp_path):
    found = scores(rate, radar(tmp_path, 6.0, simulated=False))
    expected = {"algorithm": "he", "reference": "mrms", "day": "2025-09-15", "simulated": True, "n": 400}
    expected |= {"reference_standing": "measurement", "bias": 4, "correlation": None, "meets_spec": True}
    assert {name: found[name] for name in expected} == expected
    assert not any(isinstance(value, list | dict) for value in found.values())


def test_the_table_has_the_verdict_the_boxes_and_the_cautions(hydroest, rate, tmp_path):
    other = write_rate(tmp_path, 1, np.ones((20, 20)))
    printed = hydroest("validate", rate, other, "--plot", tmp_path / "plot.png").stdout
    for words in ("The requirement is not met.", "10°N 70°W", "SIMULATED", "only a satellite estimate"):
        assert words in printed
    with Image.open(tmp_path / "plot.png") as picture:
        # The legend's colour for 10 to 20 mm/h fills a map.
        assert np.all(np.asarray(picture)[..., :3] == (62, 100, 192), axis=-1).mean() > 0.02


def test_real_data_against_radar_has_no_caution(hydroest, tmp_path):
    real = write_rate(tmp_path, 0, 10, simulated="false")
    printed = hydroest("validate", real, radar(tmp_path, 6.0, simulated=False)).stdout
    assert "No verdict" in printed
    assert "SIMULATED" not in printed and "satellite" not in printed


def test_a_pass2_reference_is_masked_by_the_radar_only_total_or_else_has_a_warning(
    scores, hydroest, tmp_path
):
    pass2 = radar(tmp_path, 3.0, 60, "MultiSensor_QPE_01H_Pass2")
    estimate = radar(tmp_path, 4.0, 60, "GaugeOnly_QPE_01H")
    radar_only = radar(tmp_path, np.repeat([2, np.nan], 20), 60, "RadarOnly_QPE_01H")
    assert "give --radar-only" in hydroest("validate", estimate, pass2).stderr
    assert scores(estimate, pass2, "--radar-only", radar_only)["n"] == 200


def test_the_radar_is_adjusted_to_gauges_and_masked(scores, hydroest, rate, tmp_path):
    reference = radar(tmp_path, 4.0)
    pass2 = radar(tmp_path, 3.0, 60, "MultiSensor_QPE_01H_Pass2")
    radar_only = radar(tmp_path, 2.0, 60, "RadarOnly_QPE_01H")
    quality = radar(tmp_path, np.repeat([1, 0.2], 20), 2, "RadarQualityIndex")
    found = scores(rate, reference, "--pass2", pass2, "--radar-only", radar_only, "--radar-quality", quality)
    assert (found["reference"], found["n"], found["bias"]) == ("mrms-adjusted", 200, 4)
    swapped = hydroest("validate", rate, reference, "--pass2", radar_only, "--radar-only", pass2)
    assert_refused(swapped, radar_only, "--pass2")
    assert_refused(hydroest("validate", rate, reference, "--pass2", pass2), "--radar-only")
    assert_refused(hydroest("validate", reference, rate, "--radar-quality", quality), rate, "not MRMS")


def test_a_swath_may_be_either_side(scores, hydroest, rate, tmp_path):
    overpass = write_dpr(tmp_path, 7.0, *swath_over(19.8, -69.8, scans=20), at(0) + timedelta(minutes=3))
    assert (scores(rate, overpass)["bias"], scores(overpass, rate)["bias"]) == (3, -3)
    assert_refused(hydroest("validate", overpass, overpass), "must be a grid")


def test_gauges_take_their_flags(scores, hydroest, tmp_path):
    total = write_rate(tmp_path, 0, 30, units="mm", end_time=iso(at(60)))
    table = tmp_path / "gauges.csv"
    rows = [f"a,19.97,-69.95,2025-09-15 {time},0.5" for time in ("08:30", "09:00")]
    table.write_text("\n".join(["station,lat,lon,time,rain", *rows]))
    assert_refused(hydroest("validate", total, table), table, "--units")
    found = scores(total, table, "--units", "in", "--time-zone", "-04:00", "--plot", tmp_path / "plot.png")
    assert (found["n"], found["bias"]) == (1, pytest.approx(30 - 25.4))


def test_bad_input_gets_one_line_and_leaves_no_plot(hydroest, rate, tmp_path):
    plots = tmp_path / "plots"
    plots.mkdir()
    for reference, words in {
        radar(tmp_path, 1.0, 60, "RadarOnly_QPE_01H"): "is a total",
        radar(tmp_path, 1.0, 30): "no overlap in time",
        write_rate(tmp_path, 1, 1, west=10): "no overlap in space",
        radar(tmp_path, np.nan): "no coverage",
        tmp_path / "absent.tif": "no such file",
    }.items():
        assert_refused(hydroest("validate", rate, reference, "--plot", plots / "a.png"), reference, words)
    assert not list(plots.iterdir())
    assert_refused(hydroest("validate", rate, rate, "--plot", rate), "also an input")
    assert_refused(hydroest("validate", rate, rate, "--plot", plots / "no" / "a.png"), "does not exist")
    assert_refused(hydroest("validate", rate, rate, "--units", "in"), "--units", "gauges")
