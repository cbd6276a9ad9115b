"""The table of algorithms. Commands, flows, catalogue and portal carry whatever is named here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

from hecore.algorithms import auto_estimator
from hecore.algorithms.hydro_estimator import estimate as hydro_estimator
from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters
from hecore.algorithms.regional import estimate as regional
from hecore.algorithms.regional import parameters as regional_predictors
from hecore.algorithms.regional.parameters import RegionalParameters
from hecore.algorithms.scampr import estimate as scampr
from hecore.algorithms.scampr import parameters as predictors
from hecore.algorithms.scampr.parameters import ScamprParameters
from hecore.algorithms.timelag import estimate as timelag
from hecore.algorithms.timelag.parameters import OTHER_BANDS as TIMELAG_BANDS
from hecore.algorithms.timelag.parameters import TimelagParameters
from hecore.errors import FileError, InputError
from hecore.formats.image import WINDOW_BANDS, Image
from hecore.formats.imagery import Scan
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.observation import Observation


def _no_lags(parameters: AlgorithmParameters) -> int:
    return 0


def _own_step_minutes(parameters: AlgorithmParameters) -> float | None:
    return getattr(parameters, "step_minutes", None)


@dataclass(frozen=True)
class Algorithm:
    """`version` rises when the same inputs give other rates. The first of `window_bands` at hand is used.

    It takes whichever of `other_bands` there are. One that `needs_calibration` has no rates from its `defaults`.
    `lags` says how many earlier scans some parameters use, and `step_minutes` how far apart, if they fix that.
    `lagged_bands` narrows the other bands that they take from those scans.
    """

    name: str
    title: str
    version: int
    defaults: AlgorithmParameters
    estimate: Callable[[Observation, Any], NDArray]
    reach_km: Callable[[Any], float]
    window_bands: tuple[str, ...] = WINDOW_BANDS
    uses_previous: bool = False
    other_bands: tuple[str, ...] = ()
    needs_calibration: bool = False
    needs_pw: Callable[[Any], bool] = lambda parameters: True
    lags: Callable[[Any], int] = _no_lags
    step_minutes: Callable[[Any], float | None] = _own_step_minutes
    lagged_bands: Callable[[Any], tuple[str, ...]] | None = None

    @property
    def may_lag(self) -> bool:
        """Whether any calibration of it could use earlier scans."""
        return self.lags is not _no_lags

    def looking_back(self, parameters: AlgorithmParameters) -> "Algorithm":
        """With only the other bands that these parameters take from an earlier scan."""
        return replace(self, other_bands=self.lagged_bands(parameters)) if self.lagged_bands else self

    def other_images(self, scan: Scan, window: Image) -> tuple[Image, ...]:
        """The best image of each other band that the scan has."""
        return tuple(
            choices[0]
            for band in self.other_bands
            if band != window.band and (choices := scan.choices([band]))
        )

    def window_image(self, scan: Scan) -> Image:
        if not (choices := scan.choices(self.window_bands)):
            first, needed = scan.images[0], " or ".join(self.window_bands)
            raise FileError(first.path, f"holds band {first.band}, and the {self.title} needs {needed}")
        return choices[0]


ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm(
            "he",
            "Hydro-Estimator",
            1,
            HydroEstimatorParameters(),
            hydro_estimator.estimate,
            hydro_estimator.reach_km,
            needs_pw=hydro_estimator.needs_pw,
            lags=hydro_estimator.lags,
            step_minutes=hydro_estimator.step_minutes,
        ),
        Algorithm(
            "ae",
            "Auto-Estimator",
            1,
            auto_estimator.AutoEstimatorParameters(),
            auto_estimator.estimate,
            auto_estimator.reach_km,
            uses_previous=True,
        ),
        Algorithm(
            "scampr",
            "SCaMPR",
            1,
            ScamprParameters(),
            scampr.estimate,
            scampr.reach_km,
            window_bands=predictors.WINDOW_BANDS,
            other_bands=predictors.OTHER_BANDS,
            needs_calibration=True,
            needs_pw=lambda parameters: False,
        ),
        Algorithm(
            "regional",
            "Regional retrieval",
            1,
            RegionalParameters(),
            regional.estimate,
            regional.reach_km,
            other_bands=regional_predictors.OTHER_BANDS,
            needs_calibration=True,
            needs_pw=lambda parameters: False,
        ),
        Algorithm(
            "timelag",
            "Time-lag model",
            1,
            TimelagParameters(),
            timelag.estimate,
            timelag.reach_km,
            other_bands=TIMELAG_BANDS,
            needs_calibration=True,
            needs_pw=lambda parameters: False,
            lags=timelag.lags,
            lagged_bands=timelag.lagged_bands,
        ),
    )
}


def algorithm_named(name: str) -> Algorithm:
    if name not in ALGORITHMS:
        raise InputError(f"there is no algorithm {name!r}: choose from {', '.join(ALGORITHMS)}")
    return ALGORITHMS[name]


def bands_of(algorithms: Sequence[Algorithm]) -> list[str]:
    """All that they take: the window bands in the order of choice, then the others."""
    windows = [band for algorithm in algorithms for band in algorithm.window_bands]
    return list(dict.fromkeys(windows + [band for algorithm in algorithms for band in algorithm.other_bands]))
