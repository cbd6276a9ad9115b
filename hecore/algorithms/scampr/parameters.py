"""How SCaMPR is to be fitted, and what was fitted. `docs/scampr.md` says which settings are ours."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator, model_validator

from hecore.errors import InputError
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.parameters import Curve, Parameters
from hecore.retrieval.regions import WHOLE_AREA, Region, Tiling

# SCaMPR's eight predictors and its cloud types, from the columns of a sample or of a strip of an image.

# 11.2 µm, or 10.3 µm in its place. Then 6.19, 7.34, 8.5 and 12.3 µm.
WINDOW_BANDS = ("C14", "C13")
OTHER_BANDS = ("C08", "C10", "C11", "C15")
# The window's least in 5 by 5 pixels, and its mean at six neighbours.
T_MIN, T_AVG = "t_min", "t_avg"
# Over 9 by 9 pixels.
MEAN_LESS_WINDOW = {"C10": "mean_c10_less_window", "C11": "mean_c11_less_window"}
# The share that the clear-ground guard took for ground. From `MOSTLY_CLEAR` (ours) a row is dry, and not for fitting.
CLEAR, MOSTLY_CLEAR = "clear", 0.5

# Ours: the paper does not list its eight. Each with the bands that it needs besides the window.
BANDS_OF = {
    "T6.19": ("C08",),
    "S": (),
    "Gt-S": (),
    "T11.2": (),
    "T7.34-T6.19": ("C08", "C10"),
    "T8.5-T7.34": ("C10", "C11"),
    "T11.2-T7.34": ("C10",),
    "T11.2-T12.3": ("C15",),
}
PREDICTORS = tuple(BANDS_OF)

CLOUD_TYPES = ("water", "ice", "convective", "any")
WATER, ICE, CONVECTIVE, ANY = range(4)
_ICE_FROM_K = -0.3
_SLOPE, _SLOPE_FROM_K = 0.568, 217.0

Columns = Mapping[str, NDArray]


def predictors(columns: Columns) -> NDArray:
    """In kelvin, one row for each of `PREDICTORS`, and NaN where an input is unknown."""
    window = window_k(columns)
    t6, t7, t8, t12, least, around = (column(columns, name) for name in (*OTHER_BANDS, T_MIN, T_AVG))
    slope = _SLOPE * (least - _SLOPE_FROM_K)
    return np.stack([t6, slope, around - least - slope, window, t7 - t6, t8 - t7, window - t7, window - t12])


def cloud_types(columns: Columns) -> NDArray:
    """Indices of `CLOUD_TYPES`: `ANY` without 7.34 or 8.5 µm. A row that has no 9 by 9 means serves as its own."""
    window = window_k(columns)
    owns = {band: column(columns, band) - window for band in MEAN_LESS_WINDOW}
    means = {band: column(columns, name) for band, name in MEAN_LESS_WINDOW.items()}
    vapour, phase = (np.where(np.isnan(means[band]), owns[band], means[band]) for band in MEAN_LESS_WINDOW)
    types = np.where(phase < _ICE_FROM_K, np.uint8(WATER), np.uint8(ICE))
    types[vapour >= 0] = CONVECTIVE
    types[np.isnan(owns["C10"] + owns["C11"])] = ANY
    return types


def is_clear(columns: Columns) -> NDArray:
    return column(columns, CLEAR) >= MOSTLY_CLEAR


def window_k(columns: Columns) -> NDArray:
    return first_known(columns, *WINDOW_BANDS)


def first_known(columns: Columns, name: str, stand_in: str) -> NDArray:
    if name not in columns or stand_in not in columns:
        return column(columns, name if name in columns else stand_in)
    values = column(columns, name)
    return np.where(np.isnan(values), column(columns, stand_in), values)


def column(columns: Columns, name: str) -> NDArray:
    """As float32, and all NaN if there is none."""
    if name in columns:
        return np.asarray(columns[name], np.float32)
    for band in WINDOW_BANDS:
        if band in columns:
            return np.full(np.shape(columns[band]), np.nan, np.float32)
    raise InputError(f"SCaMPR needs the window band, {' or '.join(WINDOW_BANDS)}")


# What a calibration holds.

MOST_MM_H = 100.0
MOST_TERMS = 4
# No product or sum of a few such numbers overflows.
_LARGEST = 1e100
Coefficient = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]


class PowerLaw(Parameters):
    """alpha · (x + gamma)^beta, with x held between `low` and `high`, the range that it was fitted on."""

    alpha: float
    beta: float
    gamma: float
    low: float
    high: float

    @model_validator(mode="after")
    def _is_finite(self) -> Self:
        if self.low > self.high or self.low + self.gamma <= 0:
            raise ValueError("a power law needs low <= high, and low + gamma above 0")
        try:
            ends = [self.alpha * math.pow(x + self.gamma, self.beta) for x in (self.low, self.high)]
        except OverflowError:
            ends = [math.inf]
        if not all(abs(end) <= _LARGEST for end in ends):
            raise ValueError("a power law overflows within its range")
        return self


class Term(Parameters):
    """A weight on one of `PREDICTORS`, or on its power law."""

    predictor: str
    weight: Coefficient
    power_law: PowerLaw | None = None

    @field_validator("predictor")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in PREDICTORS:
            raise ValueError(f"{name!r} is none of {', '.join(PREDICTORS)}")
        return name


class Equation(Parameters):
    intercept: Coefficient
    terms: tuple[Term, ...] = Field(max_length=MOST_TERMS)


class RainFit(Parameters):
    """It rains where `discriminant` is `threshold` or more. `table` turns `regression` into mm/h; None keeps it.

    A few knots, rounded, keep a file small.
    """

    discriminant: Equation
    threshold: float
    regression: Equation
    table: Curve | None

    @field_validator("table")
    @classmethod
    def _is_monotonic(cls, table: Curve | None) -> Curve | None:
        if table and any(low > high for low, high in pairwise((0, *table.y, MOST_MM_H))):
            raise ValueError(f"its rates must never fall, and lie within 0 to {MOST_MM_H:g} mm/h")
        return table

    @property
    def predictors(self) -> frozenset[str]:
        return frozenset(term.predictor for term in (*self.discriminant.terms, *self.regression.terms))

    @property
    def bands(self) -> frozenset[str]:
        """Those that it needs besides the window."""
        return frozenset(band for name in self.predictors for band in BANDS_OF[name])


class FittedClass(Parameters):
    """One cloud type in one `Region`. `fits` come best first: a pixel takes the first whose bands it has."""

    south: float | None = Field(ge=-90, lt=90)
    west: float | None = Field(ge=-180, lt=180)
    cloud_type: Literal["water", "ice", "convective", "any"]
    reference_kind: Literal["radar", "microwave"]
    samples: NonNegativeInt = 0
    raining: NonNegativeInt = 0
    fits: tuple[RainFit, ...] = Field(min_length=1)

    @property
    def region(self) -> Region:
        return Region(self.south, self.west)


class ScamprParameters(AlgorithmParameters):
    """`classes` holds only those with matches enough of their own: the retrieval does the borrowing.

    A pixel takes its cloud type's class in its box, else in its latitude band, else in the whole area; then
    the class `any`, in the same order. The whole area's `any` must have a fit on the window alone.
    """

    regions: Literal["boxes", "bands"] = "boxes"
    box_deg: float = Field(default=15, ge=2.5, le=90)
    band_deg: float = Field(default=30, ge=2.5, le=90)
    by_cloud_type: bool = True
    power_laws: bool = True
    histogram_matching: bool = True
    raining_mm_h: PositiveFloat = 0.25
    least_raining: PositiveInt = 500
    heavy_mm_h: PositiveFloat = 2.5
    heavy_kept: PositiveInt = 10_000
    most_age_days: PositiveFloat = 30
    most_rows_per_class: PositiveInt = 200_000
    count_tolerance: float = Field(default=0.05, ge=0, le=1)
    classes: tuple[FittedClass, ...] = ()

    @property
    def bands(self) -> Tiling:
        return Tiling.of_bands(self.band_deg)

    @property
    def tiling(self) -> Tiling:
        """The regions that are blended."""
        return Tiling.of_boxes(self.box_deg) if self.regions == "boxes" else self.bands

    @property
    def is_fitted(self) -> bool:
        return bool(self.classes)

    @model_validator(mode="after")
    def _regions_nest(self) -> Self:
        if 180 % self.band_deg or (self.regions == "boxes" and self.band_deg % self.box_deg):
            raise ValueError("band_deg must divide 180, and box_deg must divide band_deg")
        return self

    @model_validator(mode="after")
    def _classes_serve_every_pixel(self) -> Self:
        named = {}
        for each in self.classes:
            tiling = self.bands if each.west is None else self.tiling
            if each.region != WHOLE_AREA and tiling.number(each.region) is None:
                raise ValueError(f"south {each.south} and west {each.west} are the corner of no region")
            if (each.region, each.cloud_type) in named:
                raise ValueError(f"the {each.region} has the class {each.cloud_type!r} twice")
            named[each.region, each.cloud_type] = each
        last_resort = named.get((WHOLE_AREA, "any"))
        if named and (last_resort is None or all(fit.bands for fit in last_resort.fits)):
            raise ValueError("the whole area needs a class 'any' with a fit on the window band alone")
        return self
