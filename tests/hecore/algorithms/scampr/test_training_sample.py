import numpy as np
import pandas as pd
import pytest

from hecore.algorithms.scampr.parameters import ScamprParameters
from hecore.algorithms.scampr.training_sample import training_sample

NOW = pd.Timestamp("2024-06-01", tz="UTC")


def piece(hours_ago, rows=1000, west=0, **columns):
    """From west to east, with heavy rain in every tenth row."""
    return pd.DataFrame(
        {
            "time": pd.NaT if hours_ago is None else NOW - pd.Timedelta(hours=hours_ago),
            "lat": 5.0,
            "lon": west + np.linspace(0, 14.9, rows),
            "C14": 220.0,
            "reference": 5.0 * (np.arange(rows) % 10 == 0),
            "reference_kind": "radar",
        }
    ).assign(**columns)


def hours_of(kept):
    return ((NOW - kept.time) / pd.Timedelta(hours=1)).value_counts().to_dict()


@pytest.mark.parametrize("most_rows", [3000, 10**6])
def test_the_newest_that_hold_enough_heavy_rain_are_kept_with_their_dry_rows(most_rows):
    kept = training_sample(map(piece, range(9)), ScamprParameters(heavy_kept=250), most_rows)
    assert (kept.reference > 2.5).sum() == 250
    assert hours_of(kept) == {0: 1000, 1: 1000, 2: pytest.approx(500, abs=120)}
    assert kept.lon[kept.time == kept.time.min()].mean() == pytest.approx(7.45, abs=0.5)


def test_abundant_radar_leaves_room_for_older_microwave_and_for_other_boxes():
    pieces = [*map(piece, range(20)), piece(20, 300, reference_kind="microwave"), piece(21, 200, west=15)]
    assert hours_of(training_sample(pieces, ScamprParameters(), 2500)) == {0: 1000, 1: 1000, 20: 300, 21: 200}


def test_undated_rows_are_kept_whole_up_to_the_cap_by_the_same_draw():
    pieces = [piece(None, number=number) for number in range(4)]
    assert len(training_sample(pieces, ScamprParameters(heavy_kept=10))) == 4000
    first, again = (
        training_sample(pieces, ScamprParameters(most_rows_per_class=1000), 2000) for _ in range(2)
    )
    assert first.equals(again)
    assert len(first) == 1000
    assert list(first.number.value_counts()) == pytest.approx([250] * 4, abs=45)


def test_old_pieces_are_not_read_unless_the_young_hold_little_rain():
    def pieces():
        return (piece(24 * day, west=day // 20 * 15) for day in (0, 20, 40, 60))

    stream = pieces()
    assert hours_of(training_sample(stream, ScamprParameters(heavy_kept=150))) == {0: 1000, 480: 1000}
    assert len(list(stream)) == 1
    assert len(training_sample(pieces(), ScamprParameters())) == 4000


def test_clear_ground_and_rows_without_the_window_go():
    kept = training_sample(
        [piece(0, clear=0.9), piece(1, C14=np.nan), piece(2, clear=0.1)], ScamprParameters()
    )
    assert hours_of(kept) == {2: 1000}
    assert training_sample([], ScamprParameters()).empty
