"""SCaMPR's calibration (Kuligowski 2002; Kuligowski et al. 2016). `docs/scampr.md` describes it."""

from datetime import timedelta

from hecore.algorithms.scampr.fit import fit, predict
from hecore.algorithms.scampr.images import columns
from hecore.algorithms.scampr.plots import draw
from hecore.algorithms.scampr.training_sample import keep
from hecore.calibration.method import Method

METHOD = Method("scampr", columns, keep, fit, predict, draw, usual_interval=timedelta(hours=1))
