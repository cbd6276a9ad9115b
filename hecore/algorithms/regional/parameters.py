"""What `calibrate regional` fits. The paper gives no coefficients, so the defaults hold none."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, model_validator

from hecore.errors import InputError
from hecore.retrieval.adjustments.parameters import AdjustmentParameters, AlgorithmParameters
from hecore.retrieval.parameters import Curve, Parameters

# The candidate predictors, made of a sample's columns or of a scene's.

WINDOW, SPLIT_WINDOW = "window", "split_window"
WINDOW_BANDS = ("C13", "C14")
OTHER_BANDS = ("C02", "C07", "C08", "C09", "C15")
# The widths over which the terrain is smoothed are ours.
UPSLOPES = {f"upslope_{hpa}_{km}km": (hpa, km) for hpa in (925, 850) for km in (10, 25, 50)}
DAYTIME = ("reflectance", "albedo", "C07")
UNITS = {
    **dict.fromkeys((WINDOW, "C08", "C09", "C15", SPLIT_WINDOW), "K"),
    "pw": "mm",
    "rh": "%",
    "t_el": "K",
    "stability": "K/m",
    **dict.fromkeys(("upslope", *UPSLOPES), "m/s"),
    "reflectance": "0 to 1",
    "albedo": "0 to 1",
    "C07": "K",
}
PREFIX = "regional_"
# Shares of a match: that which the clear-ground guard marked, and that which is in daylight.
CLEAR, DAY = f"{PREFIX}clear", f"{PREFIX}day"
# Ours: nine tenths of the values lie within these, unless they are in other units.
_LARGEST = {"stability": 0.1, "upslope": 20.0, "reflectance": 3.0, "albedo": 3.0}

Columns = Mapping[str, NDArray]


def predictors_of(columns: Columns, names: Iterable[str], band: str) -> dict[str, NDArray]:
    """The window and those named, NaN where unknown. Where `band` is unknown, the other window band stands in."""
    held = [columns[each] for each in dict.fromkeys((band, *WINDOW_BANDS)) if each in columns]
    if not held:
        raise InputError(f"the sample needs the window band {' or '.join(WINDOW_BANDS)}, in kelvin")
    window_k = np.where(np.isnan(held[0]), held[-1], held[0])
    unknown = np.broadcast_to(np.float32(np.nan), window_k.shape)

    def values_of(name: str) -> NDArray:
        if name == SPLIT_WINDOW:
            return columns.get(band, unknown) - columns.get("C15", unknown)
        values = columns.get(PREFIX + name, unknown)
        if name in columns:  # a user's own table needs no prefix
            values = np.where(np.isnan(values), columns[name], values)
        if name in DAYTIME:
            return np.where(day_shares(columns, len(window_k)) >= 0.5, values, unknown)
        return values

    return {WINDOW: window_k} | {name: values_of(name) for name in names if name != WINDOW}


def need_daylight(names: Iterable[str]) -> bool:
    return any(name in DAYTIME for name in names)


def day_shares(columns: Columns, size: int) -> NDArray:
    """NaN where the sun's height is unknown. A reflectance or an albedo is then taken as a sign of day."""
    shares = columns.get(DAY, np.full(size, np.nan, np.float32))
    for name in ("reflectance", "albedo", f"{PREFIX}reflectance", f"{PREFIX}albedo"):
        if name in columns:
            shares = np.where(np.isnan(shares) & ~np.isnan(columns[name]), np.float32(1), shares)
    return shares


def check_units(name: str, values: NDArray) -> None:
    if name in _LARGEST and (size := np.abs(values[np.isfinite(values) & (values != 0)])).size:
        is_large = size > _LARGEST[name]
        if is_large.mean() > 0.1:
            raise InputError(
                f"{name} reaches {size.max():.4g}, which cannot be right in its units ({UNITS[name]})"
            )


# What a calibration holds.

MOST_MM_H = 100.0


def _known(name: str) -> str:
    if name not in UNITS:
        raise ValueError(f"there is no predictor {name!r}: choose from {', '.join(UNITS)}")
    return name


Predictor = Annotated[str, AfterValidator(_known)]
Probability = Annotated[float, Field(ge=0, le=1)]


class Slope(Parameters):
    """How far a boundary moves for each unit of a predictor, which is held within the range that was fitted."""

    predictor: Predictor
    per_unit: float
    low: float
    high: float

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.low > self.high:
            raise ValueError("low is above high")
        return self


class _Detector(Parameters):
    """`volume_factor` multiplies the rates that it lets through: a poorer detector picks other clouds."""

    volume_factor: PositiveFloat = 1.0


class Boundary(_Detector):
    """It rains where `predictor` is below, or above, the intercept plus the slopes' terms."""

    predictor: Predictor
    rains: Literal["below", "above"]
    intercept: float
    slopes: tuple[Slope, ...] = Field(default=(), max_length=2)

    @property
    def predictors(self) -> tuple[str, ...]:
        return (self.predictor, *(slope.predictor for slope in self.slopes))


class ProbabilityTable(_Detector):
    """It rains where the probability is above `threshold`. The last predictor's knots run fastest."""

    predictors: tuple[Predictor, ...] = Field(min_length=1, max_length=3)
    knots: tuple[tuple[float, ...], ...]
    probabilities: tuple[Probability, ...]
    threshold: Probability

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        sizes = [len(knots) for knots in self.knots]
        if len(sizes) != len(self.predictors) or not 0 < math.prod(sizes) == len(self.probabilities):
            raise ValueError("a table needs knots for each predictor, and a probability at each crossing")
        if any(low >= high for knots in self.knots for low, high in pairwise(knots)):
            raise ValueError("knots must rise")
        return self


class Correction(Parameters):
    """By a second predictor: the law's exponent is raised, then its rate multiplied, then added to."""

    predictor: Predictor
    exponent: Curve | None = None
    factor: Curve | None = None
    added_mm_h: Curve | None = None

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.factor and min(self.factor.y) <= 0:
            raise ValueError("a factor must be positive")
        return self


class RateLaw(Parameters):
    """mm/h = volume_factor · rate_mm_h · ((x − origin) / (centre − origin))^exponent, for x held in low to high."""

    predictor: Predictor
    rate_mm_h: PositiveFloat
    exponent: float
    origin: float
    centre: float
    low: float
    high: float
    correction: Correction | None = None
    volume_factor: PositiveFloat = 1.0

    @model_validator(mode="after")
    def _is_finite(self) -> Self:
        if not self.low <= self.centre <= self.high or self.low <= self.origin <= self.high:
            raise ValueError("a law's centre must lie within low to high, and its origin outside")
        return self

    @property
    def predictors(self) -> tuple[str, ...]:
        return (self.predictor, self.correction.predictor) if self.correction else (self.predictor,)


Detector = Boundary | ProbabilityTable


class RegionalParameters(AlgorithmParameters):
    """A pixel takes the first of the `detectors`, and of the `laws`, whose predictors it has."""

    # Ours: tops that give warm rain are moved too.
    adjustments: AdjustmentParameters = AdjustmentParameters(parallax_below_k=285)
    window_band: Literal["C13", "C14"] = "C13"
    # Above freezing, only a top this near the surface's temperature is ground. Fitted where the sample allows.
    warm_ground_within_k: float = Field(default=3, ge=0, le=50)
    detectors: tuple[Detector, ...] = ()
    laws: tuple[RateLaw, ...] = ()
    # The fit's settings, all ours.
    candidates: tuple[Predictor, ...] = tuple(UNITS)
    least_hss_gain: float = Field(default=0.005, ge=0, le=1)
    least_rate_gain: float = Field(default=0.01, ge=0, le=1)
    most_rows: int = Field(default=2_000_000, ge=10_000)
    most_age_days: PositiveInt = 45

    @model_validator(mode="after")
    def _can_fall_back(self) -> Self:
        if (self.detectors or self.laws) and not all(
            fits and fits[-1].predictors == (WINDOW,) for fits in (self.detectors, self.laws)
        ):
            raise ValueError("the last detector and the last law must need the window alone")
        return self

    @property
    def is_fitted(self) -> bool:
        return bool(self.detectors)

    @property
    def predictors(self) -> tuple[str, ...]:
        """All that any fit uses."""
        fits: tuple[Detector | RateLaw, ...] = (*self.detectors, *self.laws)
        return tuple(dict.fromkeys(name for fit in fits for name in fit.predictors))
