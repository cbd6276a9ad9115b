"""The adjustments' constants. `docs/adjustments.md` says which are NOAA's and which are ours."""

from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from hecore.retrieval.parameters import Curve, Parameters

# The limb's a(T) by temperature, latitude and season, as `hydroest calibrate limb` fits it.

# Ours: over six times the default's largest.
MOST_WARMING_K = 30.0
ALL_YEAR = tuple(range(1, 13))

Warming = Annotated[float, Field(ge=-MOST_WARMING_K, le=MOST_WARMING_K)]


class LimbSeason(Parameters):
    """A row for each latitude, and in it a value for each temperature. None stands for the plain curve."""

    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(min_length=1)
    warming_k: tuple[tuple[Warming | None, ...], ...]


class LimbTable(Parameters):
    """Linear between its temperatures and latitudes, and flat beyond them. A month in no season is not changed."""

    t_k: tuple[float, ...] = Field(min_length=1)
    lat_deg: tuple[float, ...] = Field(min_length=1)
    seasons: tuple[LimbSeason, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if any(low >= high for knots in (self.t_k, self.lat_deg) for low, high in pairwise(knots)):
            raise ValueError("t_k and lat_deg must rise")
        if any([*map(len, each.warming_k)] != [len(self.t_k)] * len(self.lat_deg) for each in self.seasons):
            raise ValueError("warming_k needs a row for each of lat_deg, with a value for each of t_k")
        months = [month for season in self.seasons for month in season.months]
        if len(set(months)) < len(months):
            raise ValueError("a month is in two seasons")
        return self

    def season_of(self, month: int | None) -> LimbSeason | None:
        """With no month, only a season of the whole year serves."""
        needed = set(ALL_YEAR) if month is None else {month}
        return next((season for season in self.seasons if needed <= set(season.months)), None)

    def excess_k(self, curve: Curve, tb_k: NDArray, lat_deg: NDArray, month: int | None) -> NDArray:
        """What the table adds to the curve's a(T)."""
        if (season := self.season_of(month)) is None:
            return np.zeros(np.shape(tb_k), np.float32)
        from scipy.ndimage import map_coordinates  # a retrieval with no table need not load it

        excess_k = np.nan_to_num(np.array(season.warming_k, float) - curve(self.t_k))
        at = [position_among(self.lat_deg, lat_deg), position_among(self.t_k, tb_k)]
        return map_coordinates(excess_k, np.broadcast_arrays(*at), np.float32, order=1, mode="nearest")


def position_among(knots: tuple[float, ...], values: NDArray) -> NDArray:
    """The fractional index, held within the ends. NaN gives 0."""
    return np.nan_to_num(np.interp(values, knots, np.arange(len(knots))))


class Lowering(Parameters):
    """Kelvin taken off a top: a share of the equilibrium level's excess, up to a limit."""

    share: NonNegativeFloat
    limit_k: NonNegativeFloat


class AdjustmentParameters(Parameters):
    limb_warming_k_by_t: Curve = Curve(x=(200, 230, 290), y=(2, 4.5, 1.5))
    limb_from_deg: float = Field(default=26.5, ge=0, lt=90)
    limb_cut_deg: float = Field(default=80, gt=0, lt=90)
    clear_within_k: NonNegativeFloat = 10
    # The warmest top that any adjustment can make rain.
    parallax_below_k: PositiveFloat = 275
    warm_top_from_k: PositiveFloat = 213
    warm_top_tolerance_k: NonNegativeFloat = 10
    warm_top_full: Lowering = Lowering(share=0.9, limit_k=25)
    warm_top_weak: Lowering = Lowering(share=0.6, limit_k=15)
    warm_top_smoothing_km: float = Field(default=30, ge=0, le=200)
    orography_factor_by_w: Curve = Curve(x=(-0.8, 2.5), y=(0.2, 3.5))
    limb_table: LimbTable | None = None

    @model_serializer(mode="wrap")
    def _without_an_unset_table(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Calibrations' ids and products' recipes are hashes of this, and those with no table keep theirs."""
        return {
            name: value for name, value in dump(self).items() if name != "limb_table" or value is not None
        }


class AlgorithmParameters(Parameters):
    adjustments: AdjustmentParameters = AdjustmentParameters()

    @property
    def is_fitted(self) -> bool:
        """Whether they hold all that the algorithm needs to give rates."""
        return True
