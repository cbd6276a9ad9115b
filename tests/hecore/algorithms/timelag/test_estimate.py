"""A simulated cloud that drifts and changes, whose rain follows its temperature one scan ago."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xarray as xr
from pydantic import ValidationError
from scipy.ndimage import gaussian_filter

import hecore
from hecore.algorithms.timelag.fit import METHOD
from hecore.algorithms.timelag.parameters import Axis, Errors, Projection, Response, TimelagParameters
from hecore.algorithms.timelag.training_sample import columns
from hecore.calibration.scenes import sample_of_scene
from hecore.quality import Quality
from hecore.retrieval.retrieve import observed

SIZE, DRIFT, INNER = 96, 3, np.s_[12:-12, 12:-12]


def field(seed, width):
    smooth = gaussian_filter(np.random.default_rng(seed).standard_normal((SIZE, SIZE)), width, mode="wrap")
    return (smooth - smooth.mean()) / smooth.std()


def scene_at(scan):
    now_k, before_k = (240 + 14 * field(0, 2) + 3 * field(10 + each, 6) for each in (scan, scan - 1))
    vapour_k = 225 + 4 * field(30 + scan, 4)
    dbz = 28 - 0.3 * (before_k - 240) + 0.4 * (vapour_k - 225) + field(1, 3) + 0.5 * field(50 + scan, 1)
    images = {
        "C13": now_k,
        "C08": vapour_k,
        "reference": np.where(now_k < 238, (10 ** (dbz / 10) / 250) ** (1 / 1.2), 0),
    }
    return xr.Dataset(
        {name: (("y", "x"), np.roll(image, DRIFT * scan, axis=1)) for name, image in images.items()},
        attrs={"pixel_km": 4.0, "time": datetime(2024, 6, 1, tzinfo=UTC) + timedelta(minutes=15 * scan)},
    )


@pytest.fixture(scope="module")
def scenes():
    return [scene_at(scan) for scan in range(7)]


@pytest.fixture(scope="module")
def fit(scenes):
    return hecore.calibrate("timelag", scenes[:6])


@pytest.fixture
def imagery(scenes):
    return [scene.drop_vars("reference") for scene in scenes]


def fell_back(rate):
    return (rate["quality"].values & Quality.FEWER_INPUTS) > 0


def test_the_planted_lag_is_found_along_the_clouds_motion(fit):
    weights = fit.parameters.night[0].equation.weights()
    strong = {term: weight for term, weight in weights.items() if abs(weight) > 0.05}
    assert strong == pytest.approx({("window", 1): -0.3, ("vapour", 0): 0.4}, abs=0.04)
    assert fit.parameters.step_minutes == 15


def test_a_saved_fit_retrieves_a_later_scan(fit, scenes, imagery, tmp_path):
    fit.save(tmp_path / "fit.json")
    rate = hecore.retrieve(
        "timelag", imagery[6], hecore.load_calibration(tmp_path / "fit.json"), previous=imagery[3:6]
    )
    truth = scenes[6]["reference"].values
    assert np.corrcoef(rate.values[INNER].ravel(), truth[INNER].ravel())[0, 1] > 0.93
    assert rate.values.sum() == pytest.approx(truth.sum(), rel=0.15)
    assert not fell_back(rate)[INNER].any()
    assert "understates heavy rain" in rate.caution


@pytest.mark.parametrize("earlier", [(), (3, 4), (5,), (3, 4, 5)])
def test_predicting_rows_equals_retrieving_pixels(fit, scenes, earlier):
    previous = [scenes[scan].rename(reference="radar") for scan in earlier]
    seen = observed("timelag", scenes[6], fit.parameters, previous=previous)
    sample = sample_of_scene("timelag", scenes[6], fit.parameters)
    sample = sample.assign(**{name: image.ravel() for name, image in columns(seen, fit.parameters)})
    rate = hecore.retrieve("timelag", scenes[6], fit, previous=previous)
    np.testing.assert_array_equal(METHOD.predict(sample, fit.parameters), rate.values.ravel())


def test_a_missing_scan_or_band_falls_back_and_is_flagged(fit, scenes, imagery):
    for scene, previous in (
        (imagery[6], []),
        (imagery[6], imagery[3:5]),
        (imagery[6][["C13"]], imagery[3:6]),
    ):
        rate = hecore.retrieve("timelag", scene, fit, previous=previous)
        assert fell_back(rate).all()
        assert rate.values.sum() == pytest.approx(scenes[6]["reference"].values.sum(), rel=0.25)


def test_a_hole_in_a_band_is_flagged_and_one_in_the_window_is_unknown(fit, imagery):
    scene = imagery[6].copy(deep=True)
    scene["C08"][40, 40] = scene["C13"][50, 50] = np.nan
    rate = hecore.retrieve("timelag", scene, fit, previous=imagery[3:6])
    assert np.argwhere(fell_back(rate)[INNER]).tolist() == [[28, 28]]
    assert np.argwhere(np.isnan(rate.values)).tolist() == [[50, 50]]


def test_earlier_references_correct_the_rate_and_the_present_one_never_does(fit, scenes, imagery):
    truth = scenes[6]["reference"]
    alone = hecore.retrieve("timelag", imagery[6], fit, previous=imagery[3:6])
    corrected = hecore.retrieve("timelag", imagery[6], fit, previous=scenes[3:6])
    assert (alone.attrs["arma_errors"], corrected.attrs["arma_errors"]) == ("not used", "used")
    assert abs(corrected - truth).mean() < abs(alone - truth).mean()
    told = imagery[6].assign(reference=truth, radar=truth)
    np.testing.assert_array_equal(hecore.retrieve("timelag", told, fit, previous=imagery[3:6]), alone)
    np.testing.assert_array_equal(hecore.retrieve("timelag", told, fit, previous=scenes[3:6]), corrected)


def test_there_are_no_rates_without_a_calibration(imagery):
    with pytest.raises(hecore.InputError, match="no default calibration"):
        hecore.retrieve("timelag", imagery[0])


def test_a_pixel_belongs_to_the_centre_at_the_smaller_angle():
    window = Axis(predictor="window", mean=250, spread=10, raining=-1, dry=0)
    vapour = Axis(predictor="vapour", mean=230, spread=5, raining=0, dry=1)
    # Standardised, these are (−√3, 1) and (−1, 1.5).
    pixels = np.array([[250 - 10 * 3**0.5, 240], [235, 237.5]])
    plain = Projection(axes=(window, vapour))
    assert [angle[0] for angle in plain.angles_deg(pixels)] == pytest.approx([30, 60])
    assert plain.rains(pixels).tolist() == [True, False]
    assert not plain.with_changes(rule="angle", margin=31).rains(pixels).any()


@pytest.mark.parametrize(
    ("model", "given"),
    [
        (Response, {"predictor": "window", "omega": [1], "delta": [1.0]}),
        (Response, {"predictor": "window", "omega": [1], "delta": [0.6, 0.5]}),
        (Response, {"predictor": "radar", "omega": [1]}),
        (Response, {"predictor": "window", "omega": [float("nan")]}),
        (Errors, {"phi": [0.5], "theta": [1.2]}),
        (TimelagParameters, {"lags": 4}),
    ],
)
def test_unsound_parameters_are_refused(model, given):
    with pytest.raises(ValidationError):
        model(**given)
