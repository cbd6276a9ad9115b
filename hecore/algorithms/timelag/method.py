"""The calibration of the projection algorithm and the time-lag model. `docs/timelag.md` describes it."""

from datetime import timedelta

from hecore.algorithms.timelag.estimate import columns
from hecore.algorithms.timelag.fit import fit
from hecore.algorithms.timelag.parameters import MOST_LAGS
from hecore.algorithms.timelag.plots import draw
from hecore.algorithms.timelag.training_sample import keep, predict
from hecore.calibration.method import Method

METHOD = Method(
    "timelag", columns, keep, fit, predict, draw, usual_interval=timedelta(days=1), lags=MOST_LAGS
)
