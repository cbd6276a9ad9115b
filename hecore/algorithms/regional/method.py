"""The regional retrieval's calibration (Kuligowski et al., on Hawaii). `docs/regional.md` describes it."""

from datetime import timedelta

from hecore.algorithms.regional.estimate import columns
from hecore.algorithms.regional.fit import fit, predict
from hecore.algorithms.regional.plots import draw
from hecore.algorithms.regional.training_sample import keep
from hecore.calibration.method import Method

METHOD = Method("regional", columns, keep, fit, predict, draw, usual_interval=timedelta(days=1))
