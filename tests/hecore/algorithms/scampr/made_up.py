"""Made-up SCaMPR fits, whose rates can be told by hand, and simulated scenes for them."""

import numpy as np

from hecore.algorithms.scampr.parameters import Equation, FittedClass, RainFit, ScamprParameters, Term
from hecore.retrieval.calibration import Calibration, FittedOn
from tests.hecore.retrieval.scenes import scene_of

LESS_WINDOW_K = {"C08": -6, "C10": -2, "C11": 1, "C14": 0, "C15": -1}


def fit(rate_mm_h, weights=None, *, below_k=240, power_law=None, table=None):
    """It rains on tops of `below_k` and colder."""
    terms = [Term(predictor=name, weight=w, power_law=power_law) for name, w in (weights or {}).items()]
    return RainFit(
        discriminant=Equation(intercept=0, terms=[Term(predictor="T11.2", weight=-1)]),
        threshold=-below_k,
        regression=Equation(intercept=rate_mm_h, terms=terms),
        table=table,
    )


def fitted(*fits, south=None, west=None, cloud_type="any", kind="radar"):
    return FittedClass(south=south, west=west, cloud_type=cloud_type, reference_kind=kind, fits=fits)


def parameters(*classes, **settings):
    return ScamprParameters(classes=classes, **settings)


def calibration(given, algorithm="scampr", **fitted_on):
    on = FittedOn(samples=2000, raining=600, **fitted_on)
    return Calibration(algorithm=algorithm, fitted_on=on, parameters=given)


def five_bands(window_k, grid=None, **fields):
    """Ice cloud, unless `fields` replace a band."""
    window_k = np.atleast_2d(np.asarray(window_k, np.float32))
    bands = {band: window_k + np.float32(less) for band, less in LESS_WINDOW_K.items()}
    return scene_of(window_k, grid, **bands | fields).drop_vars("C13")
