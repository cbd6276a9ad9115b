import numpy as np
import pytest

import hecore
from hecore.simulation.storm import bands_from_window


def test_differences_from_band_13_are_those_of_a_real_storm(real_data):
    real = hecore.open_scene(sorted(real_data.glob("goes/*atmospheric-river/*M6C[01][013458]_*")))
    window_k = real["C13"].values
    for band, kelvin in bands_from_window(window_k).items():
        for coldest_k in (215, 235, 255):
            alike = (coldest_k <= window_k) & (window_k < coldest_k + 10)
            ours, theirs = ((image - window_k)[alike] for image in (kelvin, real[band].values))
            assert ours.mean() == pytest.approx(theirs.mean(), abs=float(theirs.std()))
            assert 0.5 < ours.std() / theirs.std() < 2


def test_space_stays_missing_and_a_seed_fixes_the_rest():
    first, again, other = (bands_from_window([[200, np.nan, 320]], seed=seed) for seed in (1, 1, 2))
    for band, kelvin in first.items():
        assert np.isnan(kelvin).tolist() == [[False, True, False]]
        assert kelvin.tobytes() == again[band].tobytes() != other[band].tobytes()
