"""The regional retrieval's training sample: its columns, its newest rows, and the blocks that are left out in turn."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.regional import parameters as regional
from hecore.algorithms.regional.estimate import are_known, is_ground, makers_of, rates_of
from hecore.algorithms.regional.parameters import Columns, RegionalParameters
from hecore.calibration.method import RAINING_MM_H, numeric_columns
from hecore.calibration.sample import even_draw, newest
from hecore.retrieval.observation import Observation

# Both ours. With fewer raining matches than this, old ones are kept too.
_AMPLE_RAINING = 50_000
BLOCKS = 5


def columns(observation: Observation, parameters: RegionalParameters) -> Iterator[tuple[str, NDArray]]:
    """Every candidate's, one image at a time. What the scene cannot supply has none."""
    for name, make in makers_of(observation, regional.UNITS, parameters.window_band).items():
        yield name, observation.image_of(make, 128)


def training_sample(pieces: Iterable[pd.DataFrame], parameters: RegionalParameters) -> pd.DataFrame:
    """An even draw of the newest matches."""
    most_age = pd.Timedelta(days=parameters.most_age_days)
    young = newest(pieces, most_age, lambda mm_h: mm_h >= RAINING_MM_H, _AMPLE_RAINING)
    return even_draw(young, parameters.most_rows)


def predict(sample: pd.DataFrame, parameters: RegionalParameters) -> NDArray:
    columns = numeric_columns(sample)
    if not columns.keys() & set(regional.WINDOW_BANDS):
        return np.full(len(sample), np.nan, np.float32)
    return rates_of(columns, parameters)[0]


@dataclass(frozen=True)
class Matches:
    """In order of time, then of latitude, then as given. Each dry row stands for `dry_weight` times a raining one."""

    rows: Columns
    rate_mm_h: NDArray
    is_day: NDArray
    dry_weight: float = 1.0

    @classmethod
    def of(cls, sample: pd.DataFrame, parameters: RegionalParameters, names: tuple[str, ...]) -> "Matches":
        """Without clear ground, and without the rows that have no window temperature."""
        columns = numeric_columns(sample)
        rows = regional.predictors_of(columns, names, parameters.window_band)
        is_cloud = ~np.isnan(rows[regional.WINDOW]) & ~is_ground(columns, rows[regional.WINDOW], parameters)
        order = np.lexsort((columns["lat"], sample["time"].dt.tz_localize(None).to_numpy().view(np.int64)))
        whole = cls(rows, columns["reference"], regional.day_shares(columns, len(sample)) >= 0.5)
        return whole.where(order[is_cloud[order]])

    @cached_property
    def rains(self) -> NDArray:
        return self.rate_mm_h >= RAINING_MM_H

    @cached_property
    def weights(self) -> NDArray:
        return np.where(self.rains, 1.0, self.dry_weight)

    @cached_property
    def blocks(self) -> NDArray:
        """Runs of rows with equal rain. Neighbours are alike, so rows left out at random would reward noise."""
        return (np.cumsum(self.rains) - self.rains) * BLOCKS // (int(self.rains.sum()) + 1)

    def where(self, chosen: NDArray, names: tuple[str, ...] | None = None) -> "Matches":
        rows = {name: self.rows[name][chosen] for name in names or self.rows}
        return Matches(rows, self.rate_mm_h[chosen], self.is_day[chosen], self.dry_weight)

    def having(self, names: tuple[str, ...]) -> "Matches":
        """These predictors, at the rows that have them all."""
        return self.where(are_known(self.rows, names), names)

    def thinned(self, most_raining: int, most_dry: int) -> "Matches":
        wet = min(1.0, most_raining / max(int(self.rains.sum()), 1))
        dry = min(1.0, most_dry / max(int((~self.rains).sum()), 1))
        some = self.where(np.random.default_rng(0).random(self.rains.size) < np.where(self.rains, wet, dry))
        return Matches(some.rows, some.rate_mm_h, some.is_day, self.dry_weight * wet / dry if dry else 1.0)
