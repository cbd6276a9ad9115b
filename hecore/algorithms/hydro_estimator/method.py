"""The Hydro-Estimator's recalibration (Kuligowski, Davenport and Scofield). `docs/recalibration.md` describes it."""

from datetime import timedelta

from hecore.algorithms.hydro_estimator.diagnostics import draw
from hecore.algorithms.hydro_estimator.fit import fit
from hecore.algorithms.hydro_estimator.training_sample import columns, keep, predict
from hecore.calibration.method import Method

METHOD = Method("he", columns, keep, fit, predict, draw, usual_interval=timedelta(days=1), lags=1)
