"""The Hydro-Estimator's constants. NOAA's curves are not public: those marked ours are this project's choice."""

from itertools import pairwise
from typing import Any, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.parameters import Curve, Parameters
from hecore.retrieval.regions import WHOLE_AREA, Region, Tiling

# Of a recalibration (Kuligowski, Davenport and Scofield). Its forms are ours: see `docs/recalibration.md`.
BOXES, BANDS = Tiling.of_boxes(15), Tiling.of_bands(30)
# All ours. Z is taken over the pixels colder than `CLOUD_K`, and no warmer one rains.
CLOUD_K = 280.0
LOWEST_Z, HIGHEST_Z = -2.0, 3.0
RADII_KM = (60, 120, 200)
MOST_MM_H = 100.0
MOST_FACTOR = 10.0
# By the name of the column that each one reads.
PW, RH, UPSLOPE, WARMING = "pw", "rh", "he_upslope", "he_warming"
FACTORS = {PW: "factor_by_pw", RH: "factor_by_rh", UPSLOPE: "factor_by_w", WARMING: "factor_by_warming_k_h"}


class RainCurve(Parameters):
    """One `Region`'s. Under tops colder than `warmest_k`, with Z from `least_z`, it rains by T − `k_per_z` · Z."""

    south: float | None = Field(default=None, ge=-90, lt=90)
    west: float | None = Field(default=None, ge=-180, lt=180)
    samples: NonNegativeInt = 0
    raining: NonNegativeInt = 0
    warmest_k: float = Field(ge=150, le=CLOUD_K)
    least_z: float = Field(ge=LOWEST_Z, le=HIGHEST_Z)
    k_per_z: float = Field(ge=0, le=100)
    rate_mm_h_by_k: Curve

    @field_validator("rate_mm_h_by_k")
    @classmethod
    def _colder_is_wetter(cls, curve: Curve) -> Curve:
        if any(colder < warmer for colder, warmer in pairwise((MOST_MM_H, *curve.y, 0))):
            raise ValueError(f"its rates must never rise, and lie within 0 to {MOST_MM_H:g} mm/h")
        if not all(abs(kelvin) <= 1000 for kelvin in curve.x):
            raise ValueError("its x must be in kelvin")
        return curve

    @property
    def region(self) -> Region:
        return Region(self.south, self.west)

    @property
    def uses_z(self) -> bool:
        return self.k_per_z > 0 or self.least_z > LOWEST_Z


class Recalibration(Parameters):
    """A place takes the curve of its box, else of its latitude band, else of the whole area. The rest is shared.

    A factor that is None, and a `lowering_share` of 0, are neutral. Warming is measured over `step_minutes`.
    With `keeps_pattern`, the curves read the unfitted algorithm's rate, as `equivalent_k`, in place of T and Z.
    """

    keeps_pattern: bool = False
    radius_km: int | None = None
    curves: tuple[RainCurve, ...]
    lowering_share: float = Field(default=0, ge=0, le=2)
    factor_by_pw: Curve | None = None
    factor_by_rh: Curve | None = None
    factor_by_w: Curve | None = None
    factor_by_warming_k_h: Curve | None = None
    step_minutes: float | None = Field(default=None, gt=0, le=180)

    @property
    def factors(self) -> dict[str, Curve]:
        return {column: curve for column, name in FACTORS.items() if (curve := getattr(self, name))}

    @property
    def whole_area(self) -> RainCurve:
        return next(curve for curve in self.curves if curve.region == WHOLE_AREA)

    @property
    def uses_z(self) -> bool:
        return any(curve.uses_z for curve in self.curves)

    @model_validator(mode="after")
    def _serves_every_pixel(self) -> Self:
        regions = [curve.region for curve in self.curves]
        if WHOLE_AREA not in regions or len(set(regions)) < len(regions):
            raise ValueError("the whole area needs a curve, and no region may have two")
        for region in set(regions) - {WHOLE_AREA}:
            if (BANDS if region.west is None else BOXES).number(region) is None:
                raise ValueError(f"south {region.south} and west {region.west} are the corner of no region")
        if self.radius_km not in RADII_KM and (self.uses_z or self.radius_km is not None):
            raise ValueError(f"radius_km must be one of {', '.join(map(str, RADII_KM))}")
        if self.keeps_pattern and (self.uses_z or self.lowering_share):
            raise ValueError("a fit that keeps the pattern has no Z or lowering of its own")
        if not all(0 <= factor <= MOST_FACTOR for curve in self.factors.values() for factor in curve.y):
            raise ValueError(f"a factor must lie within 0 to {MOST_FACTOR:g}")
        return self


class HydroEstimatorParameters(AlgorithmParameters):
    # Ours.
    rate_at_210_k_by_pw: Curve = Curve(x=(0, 25, 50, 75), y=(1, 12, 34, 42))
    shift_k_by_pw: Curve = Curve(x=(0, 38, 75), y=(3, 0, -2))
    noncore_scale_per_mm_pw: NonNegativeFloat = 0.04
    rh_gain_by_rate: Curve = Curve(x=(0, 25), y=(0, 10))
    evaporation_mm_h_by_rh: Curve = Curve(x=(30, 60, 80), y=(5, 1.5, 0))

    # NOAA's. Its non-core rate ends at `cloud_k`; taking that for the edge of cloud too is ours.
    cloud_k: float = Field(default=250, ge=200, le=300)
    anchor_k: float = Field(default=240, gt=210, le=300)
    anchor_rate_mm_h: PositiveFloat = 0.5
    ceiling_mm_h_per_inch_pw: PositiveFloat = 40
    noncore_share_of_core: NonNegativeFloat = 0.2
    noncore_limit_mm_h: NonNegativeFloat = 12
    pure_core_z: PositiveFloat = 1.5
    # NOAA's too, in its pixels of 4 km.
    search_half_width: float = Field(default=50, gt=0, le=100)
    least_wide_radius: float = Field(default=30, gt=0, le=100)
    greatest_wide_radius: float = Field(default=50, gt=0, le=100)
    near_radius: float = Field(default=15, gt=0, le=100)

    # With this, the curves and radii above are not used, unless it `keeps_pattern`.
    fitted: Recalibration | None = None

    @model_serializer(mode="wrap")
    def _without_an_absent_fit(self, written: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A calibration's id is a hash of this, and must not change for one that is stored."""
        return {name: value for name, value in written(self).items() if value is not None}

    @model_validator(mode="after")
    def _colder_is_wetter(self) -> Self:
        if min(self.rate_at_210_k_by_pw.y) <= self.anchor_rate_mm_h:
            raise ValueError("every rate at 210 K must exceed anchor_rate_mm_h")
        if self.least_wide_radius > self.greatest_wide_radius:
            raise ValueError("least_wide_radius exceeds greatest_wide_radius")
        return self
