from dataclasses import replace

import numpy as np
import pyproj
import pytest
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

from hecore.errors import InputError
from hecore.geometry.box import Box
from hecore.validation.matching import NoOverlap, matched, tallies
from hecore.validation.scores import pooled, scores_of
from hecore.validation.tallying import tally_of
from hecore.validation.timing import coincides
from tests.hecore.validation.rains import gauges, grid, scored, showers, swath, total

GEOS = "+proj=geos +lon_0=-137 +h=35786023 +a=6378137 +b=6356752.31414 +sweep=x +units=m"
POLAR = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-105 +R=6371200 +units=m"


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        (grid(0, minutes=10), grid(0, minute=-5), True),
        (grid(0, minutes=10), grid(0, minute=5.1), False),
        (grid(0, minute=29), grid(0, minutes=30), True),
        (grid(0, minute=30), grid(0, minutes=30), False),
        (grid(0, minute=-1), grid(0, minutes=30), False),
        (grid(0), swath((0, 0, -90, 0), (0, 0, -7.5, 0)), True),
        (grid(0), swath((0, 0, 7.6, 0), (0, 0, 90, 0)), False),
        (total(0), total(0), True),
        (total(0), total(0, minute=1, minutes=59), False),
        (total(0), grid(0), False),
        (total(0), gauges(("a", 0, 0, -60, 60, 1)), True),
        (total(0), gauges(("a", 0, 0, 0, 45, 1)), False),
    ],
)
def test_times_coincide_by_the_rule_for_their_kind(one, other, expected):
    assert coincides(one, other) is coincides(other, one) is expected


def test_codes_for_no_coverage_take_no_part_in_a_mean():
    radar = grid([[-3, -1, -3, -3, -3, -3], [0, 5, -3, -1, -3, 8]], cell=0.01)
    found = scored(grid([[3, 3, 3]]), radar)
    assert (found["n"], found["bias"]) == (1, 0.5)


def test_uncovered_area_changes_no_score():
    ours, radar = showers(1, (60, 60)), showers(2, (40, 40))
    estimate = grid(ours, -70.4, 2.4)
    wider = grid(np.pad(radar, 30, constant_values=-3), -70.3, 2.3, 0.01)
    assert scored(estimate, wider) == pytest.approx(scored(estimate, grid(radar, cell=0.01)))


def test_estimates_are_scored_on_the_same_pixels():
    first, second = tallies([grid([[1, np.nan, 3, 4]]), grid([[np.nan, 6, 7]])], grid([[0, 0, 2, 0]]))
    assert [(box.n, box.sum_estimate, box.sum_reference) for box in (*first, *second)] == [
        (1, 3, 2),
        (1, 7, 2),
    ]


@settings(max_examples=5)
@given(st.integers(0, 1000), st.sampled_from([-70, 180]))
def test_boxes_pool_to_the_scores_of_the_whole_field(seed, meridian):
    ours, theirs = showers(seed, (2, 40, 40))
    (boxes,) = tallies([grid(ours, meridian - 0.3, 0.4)], grid(theirs, meridian - 360.3, 0.4))
    wests = (170, -180) if meridian == 180 else (-80, -70)
    assert {(box.west, box.south) for box in boxes} == {(west, south) for west in wests for south in (-10, 0)}
    assert scores_of(pooled(boxes)) == pytest.approx(scores_of(tally_of(ours, theirs, 2.224)))


@pytest.mark.parametrize(("north", "accuracy"), [(60.0, 1), (1.0, 10)])
def test_the_search_is_in_kilometres_and_reaches_past_the_estimate(north, accuracy):
    reference = np.zeros((1, 30))
    reference[0, 12] = 9  # 13.3 km east at 60°N, and 26.7 km near the equator
    assert scored(grid([[10]], north=north), grid(reference, north=north))["accuracy_10"] == accuracy


def test_totals_have_no_scores_at_10_mm_per_hour():
    found = scored(total(10), total(10))
    assert (found["n_10"], found["n_10_direct"], found["pod_10mm"]) == (0, 0, 1)


def test_a_coarser_global_grid_takes_the_means_across_its_seam():
    world = np.zeros((4, 3600))
    world[1, -1], world[1, 0] = 1, 2
    ours = grid(np.tile(np.arange(10), (5, 1)), 179.9, 1.9)
    (boxes,) = tallies([ours], grid(world, -180, 2, 0.1))
    assert [(box.west, box.n, box.sum_estimate, box.sum_reference) for box in boxes] == [
        (-180, 1, 7, 2),
        (170, 1, 2, 1),
    ]
    assert scored(grid(world, -180, 2, 0.1), ours)["bias"] == -3
    assert scored(grid(world, -180, 2, 0.1), grid(world, -180, 2, 0.1))["n"] == world.size


def test_cells_that_do_not_nest_are_weighted_by_area():
    assert scored(grid([[5, 10, 20]] * 3), grid([[0]], cell=0.05))["bias"] == pytest.approx(
        0.4 * 15 + 0.2 * 20
    )


@pytest.mark.parametrize(
    ("crs", "km", "lat", "lon", "compared"),
    [(POLAR, 4.7625, 37, -90, "projected"), (GEOS, 2, 10, 180, "lattice"), (GEOS, 4, 10, 180, "projected")],
)
def test_a_projected_grid_lands_where_proj_puts_it(crs, km, lat, lon, compared):
    def slope(lats, lons):
        return 50 + 20 * (lats - lat) + 10 * ((lons - lon + 180) % 360 - 180)

    project = pyproj.Proj(crs)
    x, y = project(lon, lat)
    transform = Affine(km * 1000, 0, x - 10_000 * km, 0, -km * 1000, y + 10_000 * km)
    lons, lats = project(*(transform @ np.meshgrid(np.arange(20) + 0.5, np.arange(20) + 0.5)), inverse=True)
    place = {
        "crs": crs,
        "transform": transform,
        "cell_km": km,
        "box": Box(lon - 1, lat - 1, lon + 1, lat + 1),
    }
    theirs = replace(grid(slope(lats, lons)), **place)
    steps = 0.02 * np.arange(100) - 0.99
    pairs = matched([grid(slope(lat - steps[:, None], lon + steps), lon - 1, lat + 1)], theirs)
    found = scores_of(pooled(pairs.tallies()[0]))
    assert pairs.cells.in_degrees is (compared == "lattice")
    # Half a cell's shift would give a bias of 0.1 or more.
    assert abs(found["bias"]) < 0.02
    assert found["rmse"] < (0.2 if compared == "lattice" else 0.05)
    assert found["n"] == 400 or (compared == "lattice" and found["n"] > 400)


def test_a_footprint_is_a_5_km_disc_with_its_own_time():
    ours = np.zeros((20, 20))
    ours[10, 10], ours[:, 15:] = 10, np.nan
    passes = swath((1.79, -69.79, 7, 1), (1.79, -69.79, 8, 50), (1.79, -69.65, 0, 50))
    found = scored(grid(ours), passes)
    assert found["n"] == 1
    assert found["volume_ratio"] == pytest.approx(10 * 2.224**2 / (np.pi * 2.5**2), rel=0.03)
    assert found["fss_10km"] is None


def test_the_search_of_a_swath_takes_footprints_within_15_km():
    # The second is 14.5 km north of the first, and the third 15.6 km south.
    passes = swath((1.97, -69.95, 0, 0), (2.10, -69.95, 0, 8), (1.83, -69.95, 0, 10))
    found = scored(grid(10), passes)
    assert (found["n"], found["accuracy_10"], found["accuracy_10_direct"]) == (1, 2, 10)


def test_a_gauge_counts_if_its_readings_make_up_the_period():
    here, there = (1.99, -69.99), (1.99, -69.97)
    readings = gauges(
        *[("whole", *here, first, first + 30, 1) for first in (-30, 30, 0, 0, 60)],
        ("whole", *here, 0, 60, 2),
        *[("gap", *there, first, first + 20, 9) for first in (0, 40)],
        *[("late", *there, first, first + 60, 9) for first in (-7, 53)],
        ("far", 40, 10, 0, 60, 9),
    )
    found = scored(total([[5, 7]]), readings)
    assert (found["n"], found["bias"]) == (1, 3)
    assert scores_of(pooled(matched([readings], total([[5, 7]])).tallies()[0]))["bias"] == -3


@pytest.mark.parametrize(
    ("estimate", "reference", "words"),
    [
        (grid(1), grid(1, minute=6), "no overlap in time.*12:06.*5 minutes"),
        (grid(1), grid(1, west=10), "no overlap in space.*10.0°E"),
        (grid(1), grid(-3), "no coverage"),
        (grid(1), swath((1.97, -69.95, 20, 1), (30, -60, 0, 1)), "no overlap in time"),
        (grid(1), swath((0, -60, 0, 1), (30, -80, 0, 1)), "no overlap in space"),
        (total(1), gauges(("a", 1.97, -69.95, -60, 60, 1)), "no overlap in time"),
        (total(1), gauges(("a", 0, -60, 0, 60, 1), ("b", 30, -80, 0, 60, 1)), "no overlap in space"),
        (total(np.nan), gauges(("a", 1.97, -69.95, 0, 60, 1)), "no coverage"),
    ],
)
def test_a_refusal_says_what_is_lacking(estimate, reference, words):
    with pytest.raises(NoOverlap, match=words):
        tallies([estimate], reference)


def test_a_rate_against_a_total_is_a_mistake_and_no_mere_lack_of_overlap():
    with pytest.raises(InputError, match=r"is a rate.*is a total") as refusal:
        tallies([grid(1)], total(1))
    assert not isinstance(refusal.value, NoOverlap)
