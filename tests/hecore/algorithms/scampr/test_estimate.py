import numpy as np
import pytest
from scipy import ndimage

import hecore
from hecore import InputError, InputWarning, Quality
from hecore.algorithms.scampr.estimate import rates_of
from hecore.algorithms.scampr.training_sample import columns
from hecore.retrieval.retrieve import observed
from tests.hecore.algorithms.scampr.made_up import (
    LESS_WINDOW_K,
    calibration,
    fit,
    fitted,
    five_bands,
    parameters,
)
from tests.hecore.retrieval.scenes import DIMS, clouds, lone_core, seen_at

FIVE = parameters(fitted(fit(5)))
TEXTURED = parameters(fitted(fit(20, {"Gt-S": 0.5, "T11.2-T12.3": 2}), fit(20, {"S": -1}), kind="microwave"))


def images(scene, without=()):
    return dict(columns(observed("scampr", scene, FIVE, without=without), FIVE))


def flagged(rate, flag):
    return (rate.quality.values & flag) > 0


def test_texture_and_means_match_scipy_across_strips_and_holes():
    window_k, vapour_k = clouds((140, 12), smoothness=1), clouds((140, 12), 1, 1)
    window_k[[0, 127, 60], [0, 5, 5]], vapour_k[128, 6] = np.nan, np.nan
    six = np.array([[0, 0, 1, 0, 0], [1, 1, 0, 1, 1], [0, 0, 1, 0, 0]])
    made = images(five_bands(window_k, C10=vapour_k))
    for name, image, summary, footprint in (
        ("t_min", window_k, np.nanmin, np.ones((5, 5))),
        ("t_avg", window_k, np.nanmean, six),
        ("mean_c10_less_window", vapour_k - window_k, np.nanmean, np.ones((9, 9))),
    ):
        expected = ndimage.generic_filter(image, summary, footprint=footprint, mode="constant", cval=np.nan)
        np.testing.assert_allclose(made[name], expected + 0 * image, atol=1e-3)


def test_an_image_gives_the_rates_of_its_rows_and_is_left_as_it_was():
    grid = seen_at(55, (140, 40))
    scene = five_bands(clouds(grid.shape), grid, C15=clouds(grid.shape, 1), rh_deep=85, t_surface=280)
    before = scene.copy(deep=True)
    rows = {name: image.ravel() for name, image in images(scene).items()}
    rate = hecore.retrieve("scampr", scene, TEXTURED)
    expected = rates_of(rows | {"rh_deep": np.full(rate.size, 85)}, TEXTURED)
    np.testing.assert_allclose(rate.values.ravel(), expected, rtol=1e-6)
    assert rate.adjustments == "limb,clear,parallax,rh" and (rate > 0).any() and scene.identical(before)


def test_limb_and_parallax_keep_each_pixels_bands_together():
    grid = seen_at(65, (150, 60))
    window_k = clouds(grid.shape, smoothness=2)
    # The difference tells which measurement a pixel came from, and so how cold it was.
    scene = five_bands(window_k, grid, C15=window_k - (window_k - 180) / 10, t_surface=290)
    made, unwarmed = images(scene), images(scene, "limb")
    np.testing.assert_allclose(180 + 10 * (unwarmed["C14"] - unwarmed["C15"]), unwarmed["C14"], atol=0.01)
    np.testing.assert_allclose(made["C08"] - made["C14"], LESS_WINDOW_K["C08"], atol=1e-3)
    warming_k = made["C14"] - (180 + 10 * (made["C14"] - made["C15"]))
    assert 1 < warming_k.min() < warming_k.max() < 6.5 and (unwarmed["C14"] != window_k).mean() > 0.5


def test_a_bad_pixel_of_another_band_moves_with_its_cloud():
    codes = (lone_core(1, 0)).astype(np.uint8)
    scene = five_bands(lone_core(223.15, 295), seen_at(45), C15_dqf=codes)
    rate = hecore.retrieve("scampr", scene, FIVE, without="limb")
    assert np.argwhere(rate.values).tolist() == [[20, 17]]
    assert flagged(rate, Quality.FEWER_INPUTS)[20, 17] and not flagged(rate, Quality.FEWER_INPUTS)[20, 20]


def test_winter_ground_at_235_k_is_dry_and_leaves_the_cloud_beside_it_alone():
    scene = five_bands(lone_core(210, 235), seen_at(65), t_surface=235)
    guarded = hecore.retrieve("scampr", scene, TEXTURED, without="parallax")
    unguarded = hecore.retrieve("scampr", scene, TEXTURED, without="parallax,clear")
    assert (hecore.retrieve("scampr", scene, FIVE, without="limb,clear") == 5).all()
    assert np.argwhere(guarded.values).tolist() == [[20, 20]] and guarded[20, 20] == unguarded[20, 20]
    assert flagged(guarded, Quality.COLD_GROUND).sum() == guarded.size - 1
    made = images(scene)
    assert made["clear"].sum() == guarded.size - 1 and made["t_avg"].max() < 242
    assert np.count_nonzero(hecore.retrieve("scampr", scene, TEXTURED)) == 1


def test_a_pixel_that_lacks_a_band_takes_a_fit_without_it_and_is_flagged():
    ice = fitted(fit(9, {"T11.2-T12.3": 0}), fit(7, {"T6.19": 0}), cloud_type="ice")
    given, scene = parameters(ice, fitted(fit(1))), five_bands(np.full(7, 220))
    scene["C15"][0, [1, 3]], scene["C08"][0, 3], scene["C10"][0, 4], scene["C14"][0, 5] = (np.nan,) * 4
    scene["C15"][0, 6], scene["C15_dqf"] = -999, (DIMS, np.array([[0, 0, 1, 0, 0, 0, 0]]))
    rate = hecore.retrieve("scampr", scene, given)
    np.testing.assert_equal(rate.values[0], [9, 7, 7, 1, 1, np.nan, 7])
    assert rate.quality.values[0].tolist() == [0, 64, 64, 64, 64, Quality.BAD_INPUT, 64]
    absent = hecore.retrieve("scampr", scene.drop_vars("C15"), given)
    assert (absent[0, 0], absent.quality[0, 0], absent.missing_bands) == (7, Quality.FEWER_INPUTS, "C15")


def test_band_13_stands_in_for_14_and_is_flagged():
    rate = hecore.retrieve("scampr", five_bands([220]).rename(C14="C13"), FIVE)
    assert (rate.item(), rate.quality.item(), rate.band) == (5, Quality.FEWER_INPUTS, "C13")


@pytest.mark.parametrize(
    ("place", "expected", "is_borrowed"),
    [
        ({"lat": 7.5, "lon": 7.5}, 4, False),
        ({"lat": 22.5, "lon": 97.5}, 3, True),
        ({"lat": -37.5, "lon": 7.5}, 2, True),
        ({"lat": 7.5, "lon": 7.5, "C10": np.full((1, 1), 225)}, 1, True),
        ({}, 2, True),
    ],
)
def test_a_class_borrows_from_its_band_then_the_whole_area(place, expected, is_borrowed):
    box, band = fitted(fit(4), south=0, west=0, cloud_type="ice"), fitted(fit(3), south=0, cloud_type="ice")
    given = parameters(box, band, fitted(fit(2), cloud_type="ice"), fitted(fit(1)))
    rate = hecore.retrieve("scampr", five_bands([220], **place), given)
    assert rate.item() == pytest.approx(expected)
    assert flagged(rate, Quality.DEFAULT_CALIBRATION).item() == is_borrowed


def test_evaporation_can_be_switched_off_and_a_hole_in_the_humidity_is_flagged():
    given = parameters(fitted(fit(10), kind="microwave"))
    scene = five_bands([220, 220], rh=np.array([[80, np.nan]]))
    rate = hecore.retrieve("scampr", scene, given)
    np.testing.assert_allclose(rate[0], [6.79, 10], atol=0.005)
    assert rate.quality.values.tolist() == [[0, Quality.NO_FRESH_GFS]]
    assert (hecore.retrieve("scampr", scene, given, without="rh") == 10).all()
    assert "rh (no rh)" in hecore.retrieve("scampr", scene.drop_vars("rh"), given).left_out


@pytest.mark.parametrize(
    ("fields", "given", "words"),
    [
        ({}, None, "hydroest calibrate scampr"),
        ({}, parameters(), "hydroest calibrate scampr"),
        ({}, calibration(hecore.HydroEstimatorParameters(), "he"), "is for he"),
        ({"C10": np.full((1, 1), -50)}, FIVE, "C10 .* Celsius"),
        ({"C10": 220}, FIVE, "C10 lies on"),
        ({"lat": -120, "lon": 30}, FIVE, "swapped"),
    ],
)
def test_what_cannot_give_rates_is_refused(fields, given, words):
    with pytest.raises(InputError, match=words):
        hecore.retrieve("scampr", five_bands([220], **fields), given)


def test_pixels_far_from_the_matches_are_flagged_for_any_algorithm():
    given = calibration(hecore.HydroEstimatorParameters(), "he", box=(170, -10, -170, 10))
    scene = five_bands([220] * 3, lat=0, lon=np.array([[175, -160, -150]]), pw=50)
    with pytest.warns(InputWarning, match="33% of the scene"):
        rate = hecore.retrieve("he", scene, given)
    assert (
        rate.quality.values.tolist() == [[0, 0, Quality.DEFAULT_CALIBRATION]] and rate.calibration == given.id
    )


def test_a_simulated_calibration_is_flagged_on_a_real_scene_alone():
    given, scene = calibration(FIVE, simulated=True), five_bands([220])
    assert hecore.retrieve("scampr", scene.assign_attrs(simulated="true"), given).quality == 0
    with pytest.warns(InputWarning, match="simulated"):
        rate = hecore.retrieve("scampr", scene, given)
    assert rate.quality == Quality.DEFAULT_CALIBRATION and rate.calibration_simulated == "true"
