import numpy as np
import pytest

import hecore
from hecore import InputError, Quality
from tests.hecore.retrieval.scenes import DIMS, clouds, corrected, lone_core, scene_of, seen_at

# At 45° a pixel is 2.004 km × 37,412 / 35,786 / cos 45° = 2.96 km long, and cloud moves by its own height.
GRID = seen_at(45)
TEN_KM_K = 223.15


def profile(top_m):
    """From the ground at 280 K to this height at 190 K."""
    return ("isotherm", *DIMS), np.linspace(top_m, 0, 10)[:, None, None] * np.ones(GRID.shape)


def test_a_10_km_top_moves_three_pixels_towards_the_satellite_and_leaves_ground_behind():
    moved_k, _ = corrected(scene_of(lone_core(TEN_KM_K, 295), GRID), "parallax")
    assert np.argwhere(moved_k != 295).tolist() == [[20, 17]] and moved_k[20, 17] == np.float32(TEN_KM_K)


def test_a_profile_replaces_the_standard_atmosphere():
    # 205 K lies 75/90 of the way up to 18 km: 15 km, or five pixels.
    scene = scene_of(lone_core(205, 295), GRID, isotherm_height=profile(18_000), pw=50)
    assert np.argwhere(corrected(scene, "parallax")[0] != 295).tolist() == [[20, 15]]
    assert hecore.retrieve("he", scene).cloud_heights == "profile"


@pytest.mark.parametrize(
    ("heights", "words"),
    [
        (profile(18), "kilometres"),
        (profile(59_000), "in metres"),
        ((("isotherm", *DIMS), profile(18_000)[1][:5]), "must be of shape"),
        (9000.0, "must be of shape"),
    ],
)
def test_heights_in_other_units_or_shapes_are_refused(heights, words):
    with pytest.raises(InputError, match=words):
        hecore.retrieve("he", scene_of(lone_core(205), GRID, isotherm_height=heights, pw=50))


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_coldest_wins_a_collision_in_either_order(mirrored):
    tb = lone_core(TEN_KM_K, 295)
    tb[20, 19] = 249  # 6 km high, so it moves two pixels, to the same place
    scene = scene_of(tb, GRID).isel(x=slice(None, None, -1 if mirrored else 1))
    moved_k, _ = corrected(scene, "parallax")
    assert moved_k[moved_k != 295].tolist() == [np.float32(TEN_KM_K)]


def test_the_ground_that_a_storm_hid_is_dry_and_flagged():
    tb = np.full(GRID.shape, 295.0)
    tb[10:30, 10:30] = TEN_KM_K
    moved_k, flags = corrected(scene_of(tb, GRID), "parallax")
    np.testing.assert_array_equal(moved_k, np.roll(tb, -3, axis=1).astype(np.float32))
    assert (flags[10:30, 27:30] == Quality.HIDDEN_BY_CLOUD).all() and np.count_nonzero(flags) == 60


@pytest.mark.parametrize("storm", ["michael", "california"])
def test_a_real_storm_gets_no_holes_and_no_more_cold_cloud_or_rain(storm, request):
    scene = hecore.open_scene(request.getfixturevalue(storm)).assign(pw=45, rh=85)
    tb, (moved_k, _) = scene.C13.values, corrected(scene, "parallax")
    assert np.isin(moved_k, tb).all() and (moved_k != tb).mean() > 0.4
    for threshold_k in (205, 220, 235, 250):
        assert (moved_k < threshold_k).sum() <= 1.02 * (tb < threshold_k).sum()
    still, moved = (hecore.retrieve("he", scene, without=off).values for off in ("limb,parallax", "limb"))
    assert (moved > 0.1).sum() == pytest.approx((still > 0.1).sum(), rel=0.03)
    assert moved.sum() == pytest.approx(still.sum(), rel=0.03)


@pytest.mark.parametrize("view_angle_deg", [20, 45, 68])
def test_a_smooth_dome_of_cloud_gets_no_cracks(view_angle_deg):
    rows, cols = np.mgrid[-50:51, -50:51]
    tb = 200 + 1.5 * np.hypot(rows, cols)
    moved_k, _ = corrected(scene_of(tb, seen_at(view_angle_deg, tb.shape)), "parallax")
    for line in moved_k:
        coldest = line.argmin()
        assert (np.diff(line[: coldest + 1]) <= 0).all() and (np.diff(line[coldest:]) >= 0).all()


def test_missing_pixels_stay_missing_and_no_others_go_missing():
    tb = clouds(GRID.shape)
    tb[np.random.default_rng(0).random(tb.shape) < 0.1] = tb[:, 25] = tb[7] = np.nan
    rate = hecore.retrieve("he", scene_of(tb, GRID, pw=50, rh=80))
    np.testing.assert_array_equal(np.isnan(rate), np.isnan(tb))
    np.testing.assert_array_equal(rate.quality & Quality.BAD_INPUT, np.isnan(tb))


def test_a_doubtful_measurement_is_flagged_where_its_rain_lands():
    codes = (lone_core(1, 0)).astype(np.uint8)
    _, flags = corrected(scene_of(lone_core(TEN_KM_K, 295), GRID, C13_dqf=codes), "parallax")
    assert flags[20, 17] == Quality.BAD_INPUT


def test_cold_ground_stays_put_and_is_not_called_clear_where_a_cloud_lands():
    moved_k, flags = corrected(scene_of(lone_core(TEN_KM_K, 240), GRID, t_surface=240), "clear,parallax")
    assert np.argwhere(moved_k < 250).tolist() == [[20, 17]]
    assert flags[20, 17] == 0 and flags[20, 16] == Quality.COLD_GROUND
