"""Scores whose answers can be worked out by hand."""

import numpy as np

from db.scores import record_comparisons
from hecore.validation.scores import JOINT_EDGES
from tests.tally_rows import JUNE, comparison, tally


def record(catalogue, time=JUNE, *, hits=150, misses=50, false_alarms=100, boxes=((-100, 30),), **series):
    """Rain is 2 on either side, and 700 more pairs are dry. By default POD is 0.75, FAR 0.4 and the ratio 1.25."""
    counts = [hits, misses, false_alarms, 700]
    record_pairs(
        catalogue, np.repeat([2, 0, 2, 0], counts), np.repeat([2, 2, 0, 0], counts), time, boxes, **series
    )


def record_pairs(catalogue, estimates, references, time=JUNE, boxes=((-100, 30),), **series):
    joint = np.histogram2d(estimates, references, [[*JOINT_EDGES, np.inf]] * 2)[0].astype(int).ravel()
    tallies = [tally(estimates, references, *box) | {"joint_counts": joint} for box in boxes]
    record_comparisons(catalogue, [(comparison(time, **{"simulated": False} | series), tallies)])
