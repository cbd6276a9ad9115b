from dataclasses import replace

import numpy as np
import pytest

from hecore.errors import FileError
from hecore.formats.rain_files import open_rain
from hecore.validation.references import gauge_adjusted, masked_by_quality, references_for
from tests.hecore.validation.rains import grid, total


def test_the_rate_is_scaled_by_a_bounded_ratio_of_the_totals():
    pass2, radar_only = total([[6, 100, 0, 3, np.nan, 3, 3]]), total([[4, 1, 5, 0.4, 2, np.nan, 0]])
    adjusted = gauge_adjusted(grid([[2] * 7], minute=30), pass2, radar_only)
    assert adjusted.name == "mrms-adjusted"
    np.testing.assert_allclose(adjusted.read(), [[3, 20, 0.2, 2, np.nan, np.nan, 2]], rtol=1e-6)


def test_poor_or_unknown_quality_is_missing_and_not_dry():
    masked = masked_by_quality(grid([[2, 2, 0, 2]]), grid([[1, 0.5, 0.4, np.nan]], units="1"))
    np.testing.assert_array_equal(masked.read(), [[2, 2, np.nan, np.nan]])


def test_the_real_pass2_counts_only_where_the_radar_only_total_has_data(real_data):
    pass2, radar_only = (open_rain(next(real_data.glob(f"mrms/{stem}*"))) for stem in ("Multi", "RadarOnly"))
    assert references_for(pass2, [pass2]) == []
    [masked] = (
        each.rain for each in references_for(pass2, [pass2, radar_only]) if each.rain.name == pass2.name
    )
    # Pass2 itself has a value in all of its 24,500,000 cells.
    assert np.isnan(masked.read()).mean() == pytest.approx(0.375, abs=0.0005)


def test_nothing_is_read_until_it_is_asked_for():
    rate, hour, index = (replace(rain, read=None) for rain in (grid(1), total(1), grid(1, units="1")))
    assert masked_by_quality(gauge_adjusted(rate, hour, hour), index).shape == (4, 6)


@pytest.mark.parametrize(
    ("improve", "grids", "words"),
    [
        (gauge_adjusted, (grid(1, minute=61), total(1), total(1)), "does not hold"),
        (gauge_adjusted, (grid(1), total(1), total(1, minutes=180)), "15:00"),
        (gauge_adjusted, (grid(1), total(1, -71), total(1)), "not on the grid"),
        (gauge_adjusted, (grid(1), grid(1), total(1)), "is no total"),
        (gauge_adjusted, (total(1), total(1), total(1)), "is no rate"),
        (masked_by_quality, (grid(1), grid(1)), "no radar quality"),
        (masked_by_quality, (grid(1), grid(1, minute=6, units="1")), "12:06"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(improve, grids, words):
    with pytest.raises(FileError, match=words):
        improve(*grids)
