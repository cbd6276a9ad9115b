from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

from hecore.algorithms.table import algorithm_named
from hecore.calibration.scenes import with_earlier
from hecore.errors import InputError, InputWarning
from hecore.retrieval.lags import lagged, step_minutes
from hecore.retrieval.retrieve import observed

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
ROWS, COLS = np.indices((150, 170))
CORE = np.hypot(ROWS - 70, COLS - 90) < 8


def blob(lag, minutes=10, timed=True, down=-3, across=5):
    """A simulated top that moves, and cools by 6 K a step to 210 K."""
    distance = np.hypot(ROWS - (70 - down * lag), COLS - (90 - across * lag))
    kelvin = 290 - (80 - 6 * lag) * np.exp(-((distance / 14) ** 2))
    time = {"time": NOON - lag * timedelta(minutes=minutes)} if timed else {}
    bands = {"C13": kelvin, "C08": kelvin - 10, "radar": 290 - kelvin}
    images = {name: (("y", "x"), values) for name, values in bands.items()}
    return xr.Dataset(images | {"pw": 50.0}, attrs={"pixel_km": 2} | time)


def seen_with(previous, scene=None, algorithm="he"):
    scene = blob(0) if scene is None else scene
    return observed(algorithm, scene, algorithm_named(algorithm).defaults, previous=previous)


def miss_k(image, lag):
    """From the earlier top, laid on the present one."""
    return np.abs(image - blob(lag, down=0, across=0)["C13"].values)[CORE].mean()


@pytest.mark.parametrize("minutes", [10, 30])
def test_each_lag_follows_a_moving_cooling_top(minutes):
    seen = seen_with([blob(lag, minutes) for lag in (2, 1, 3)])
    assert step_minutes(seen) == minutes and lagged(seen, "window", 0) is seen.window_k
    for lag in (1, 2, 3):
        assert miss_k(lagged(seen, "window", lag), lag) < 1 < 8 < miss_k(blob(lag)["C13"].values, lag)
    assert lagged(seen, "window", 4) is None and lagged(seen, "C15", 1) is None


def test_small_clouds_that_moved_many_times_their_width_are_found():
    field = gaussian_filter(np.random.default_rng(0).normal(size=(100, 100)), 2)
    kelvin = 245 + 20 * field / field.std()
    now, then = (
        xr.Dataset({"C13": (("y", "x"), part), "pw": 50}, attrs={"pixel_km": 2})
        for part in (kelvin[10:80, 10:80], kelvin[16:86, 1:71])
    )
    misses_k = np.abs(lagged(seen_with([then], now), "window", 1) - now["C13"].values)
    assert np.nanmedian(misses_k) < 1e-3 and 0.7 < np.isfinite(misses_k).mean() < 0.85


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (9, 7)])
def test_a_tiny_or_empty_scene_has_no_motion(shape):
    now, then = (blob(lag).isel(y=slice(shape[0]), x=slice(shape[1])) for lag in (0, 1))
    assert np.allclose(lagged(seen_with([then], now), "window", 1), 290)
    assert np.isnan(lagged(seen_with([then.assign(C13=then["C13"] * np.nan)], now), "window", 1)).all()


def test_a_top_that_only_cools_stays_where_it_is():
    assert miss_k(lagged(seen_with([blob(1, down=0, across=0)]), "window", 1), 1) < 0.1


def test_a_missing_scan_is_bridged_and_shifts_no_other():
    seen = seen_with([blob(1), blob(3)])
    assert lagged(seen, "window", 2) is None and miss_k(lagged(seen, "window", 3), 3) < 1
    alone = seen_with([blob(2)])
    assert lagged(alone, "window", 1, step_minutes=10) is None
    assert miss_k(lagged(alone, "window", 2, step_minutes=10), 2) < 1


def test_scenes_without_times_come_oldest_first_and_every_image_moves_alike():
    seen = seen_with([blob(2, timed=False), blob(1, timed=False)], blob(0, timed=False), "scampr")
    window_k = lagged(seen, "C13", 2)
    assert step_minutes(seen) is None and miss_k(window_k, 2) < 1
    assert np.allclose(lagged(seen, "C08", 2), window_k - 10, atol=1e-3, equal_nan=True)
    assert np.allclose(lagged(seen, "radar", 2), 290 - window_k, atol=1e-3, equal_nan=True)


def test_what_was_not_seen_is_unknown():
    earlier = blob(1)
    earlier["C13"][72:75, 84:87] = np.nan
    assert np.isnan(lagged(seen_with([earlier]), "window", 1)[70, 90])
    from_beyond = lagged(
        seen_with([blob(1).isel(x=slice(82, None))], blob(0).isel(x=slice(82, None))), "C13", 1
    )
    assert np.isnan(from_beyond[70, 0]) and not np.isnan(from_beyond[70, 12])


def test_a_scan_that_cannot_be_an_earlier_one_is_refused_only_by_what_needs_it():
    for wrong, cause in (
        (blob(-1), "not before"),
        (blob(1).isel(x=slice(1, None)), "same pixels"),
        (blob(1).drop_vars("C13"), "own band"),
    ):
        seen = seen_with([wrong])
        with pytest.raises(InputError, match=cause):
            lagged(seen, "window", 1)
    with pytest.warns(InputWarning, match="two hours"):
        assert lagged(seen_with([blob(1, minutes=130)]), "window", 1) is None


def test_scenes_of_one_place_supply_one_anothers_lags():
    elsewhere = blob(1).isel(x=slice(1, None))
    scenes = [blob(2), elsewhere, blob(0), blob(4), blob(3), blob(1, timed=False)]
    paired = list(with_earlier(scenes, ["C13"], 3))
    ages = [[(scene.time - each.time).seconds // 60 for each in earlier] for scene, earlier in paired]
    assert ages == [[10, 20], [], [20, 30], [], [10], []] and paired[2][0].step_minutes == 10
