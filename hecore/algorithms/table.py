"""The table of algorithms. Commands, flows, catalogue and portal carry whatever is named here."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hecore.algorithms import auto_estimator, hydro_estimator, regional, scampr, timelag
from hecore.errors import InputError
from hecore.retrieval.algorithm import Algorithm

if TYPE_CHECKING:
    from hecore.calibration.method import Method

ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        hydro_estimator.ALGORITHM,
        auto_estimator.ALGORITHM,
        scampr.ALGORITHM,
        regional.ALGORITHM,
        timelag.ALGORITHM,
    )
}


def algorithm_named(name: str) -> Algorithm:
    if name not in ALGORITHMS:
        raise InputError(f"there is no algorithm {name!r}: choose from {', '.join(ALGORITHMS)}")
    return ALGORITHMS[name]


def names_with_a_method() -> list[str]:
    """The algorithms that can be calibrated."""
    return [name for name, algorithm in ALGORITHMS.items() if algorithm.method_path]


def method_named(name: str) -> "Method":
    if name not in ALGORITHMS or (method := ALGORITHMS[name].method) is None:
        choices = ", ".join(names_with_a_method())
        raise InputError(f"there is no way to calibrate {name!r}: choose from {choices}")
    return method


def bands_of(algorithms: Sequence[Algorithm]) -> list[str]:
    """All that they take: the window bands in the order of choice, then the others."""
    windows = [band for algorithm in algorithms for band in algorithm.window_bands]
    return list(dict.fromkeys(windows + [band for algorithm in algorithms for band in algorithm.other_bands]))
