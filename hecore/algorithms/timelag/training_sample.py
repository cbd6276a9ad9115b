"""The time-lag model's training sample: its columns, an even draw of its rows, and the rates for them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.timelag.estimate import Rows, admit_earlier_radar, image_of, rates_of
from hecore.algorithms.timelag.parameters import (
    CLEAR,
    DAY,
    IN_KELVIN,
    MOST_LAGS,
    SOURCES,
    STEP,
    SUNLIT,
    VAPOUR_BANDS,
    Lagged,
    TimelagParameters,
    column_name,
)
from hecore.calibration.method import RAINING_MM_H, column
from hecore.calibration.sample import even_draw
from hecore.errors import InputError
from hecore.formats.image import WINDOW_BANDS
from hecore.retrieval.daylight import day_or_night
from hecore.retrieval.lags import step_minutes
from hecore.retrieval.observation import Observation
from hecore.retrieval.screening import COLDEST_K, WARMEST_K, check_kelvin

# All ours. A few dozen coefficients gain nothing from more rows.
MOST_KEPT, MOST_RAINING, MOST_DRY = 1_000_000, 50_000, 100_000
_SAME_STEP = 0.1
# A typical reflectance above this is in percent.
_LIKE_PERCENT = 2.0
_ROWS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Matches:
    """Oldest first. Each stands for `weight` rows of the sample."""

    rows: Rows
    rate_mm_h: NDArray
    weight: NDArray

    @classmethod
    def drawn(cls, rows: Rows, rate_mm_h: NDArray, oldest_first: NDArray) -> "Matches":
        """A seeded draw of these rows, apart for the raining and the dry."""
        raining, weight = rate_mm_h[oldest_first] >= RAINING_MM_H, np.zeros(oldest_first.size)
        for among, most in ((raining, MOST_RAINING), (~raining, MOST_DRY)):
            if count := int(among.sum()):
                drawn = np.random.default_rng(0).choice(np.flatnonzero(among), min(count, most), False)
                weight[drawn] = count / drawn.size
        chosen = oldest_first[weight > 0]
        return cls(rows.where(chosen), rate_mm_h[chosen], weight[weight > 0])

    @property
    def raining(self) -> NDArray:
        return self.rate_mm_h >= RAINING_MM_H

    def where(self, chosen: NDArray) -> "Matches":
        return Matches(self.rows.where(chosen), self.rate_mm_h[chosen], self.weight[chosen])


def columns(observation: Observation, parameters: TimelagParameters) -> Iterator[tuple[str, NDArray]]:
    """For matching, one at a time. An image that the scans lack has no column."""
    admit_earlier_radar(observation)
    held = [band for band in (parameters.vapour_band, *VAPOUR_BANDS) if band in observation.other_bands]
    vapour_band, step = (held or VAPOUR_BANDS)[0], parameters.step_minutes or step_minutes(observation)
    for key in (Lagged(name, lag) for lag in range(parameters.lags + 1 if step else 1) for name in SOURCES):
        if (image := image_of(observation, key, vapour_band, step)) is not None:
            yield column_name(key, observation.band, vapour_band), image
    if (day := day_or_night(observation)) is not None:
        yield DAY, day
    if observation.is_ground is not None:
        yield CLEAR, observation.is_ground.astype(np.float32)
    if step:
        yield STEP, np.full(observation.window_k.shape, step, np.float32)


def training_sample(pieces: Iterable[pd.DataFrame], parameters: TimelagParameters) -> pd.DataFrame:
    """Every row has the same chance, whatever its rain or its age."""
    return even_draw(pieces, MOST_KEPT)


def predict(sample: pd.DataFrame, parameters: TimelagParameters) -> NDArray:
    rows, clear = rows_of(sample, parameters), is_clear(sample)
    parts = np.array_split(np.arange(len(sample)), len(sample) // _ROWS_AT_ONCE + 1)
    return np.concatenate([rates_of(rows.where(part), clear[part], parameters).rate_mm_h for part in parts])


def rows_of(sample: pd.DataFrame, parameters: TimelagParameters) -> Rows:
    """The lags of a row with another step than the parameters' are unknown."""
    images, other_step = {}, np.ones(len(sample), bool)
    if (step := parameters.step_minutes) is not None:
        # A row that states no step is taken to have the parameters'.
        other_step = np.abs(column(sample, STEP) - step) > _SAME_STEP * step
    for key in (Lagged(name, lag) for name in SOURCES for lag in range(MOST_LAGS + 1)):
        name = column_name(key, parameters.window_band, parameters.vapour_band)
        if name in sample and key != ("radar", 0):
            values = _plausible(column(sample, name), key.name, name)
            images[key] = np.where(other_step, np.float32(np.nan), values) if key.lag else values
    window_k = column(sample, *WINDOW_BANDS)
    return Rows.lit(images | {Lagged("window", 0): window_k}, column(sample, DAY), parameters.relation)


def is_clear(sample: pd.DataFrame) -> NDArray:
    return column(sample, CLEAR) > 0.5


def usual_step_minutes(sample: pd.DataFrame) -> float | None:
    steps = column(sample, STEP)
    steps, counts = np.unique(steps[steps > 0].astype(float).round(2), return_counts=True)
    return float(steps[np.argmax(counts)]) if steps.size else None


def _plausible(values: NDArray, source: str, name: str) -> NDArray:
    if source in IN_KELVIN:
        is_plausible = (values >= COLDEST_K) & (values <= (np.inf if source == "shortwave" else WARMEST_K))
        check_kelvin(values, is_plausible, name)
    elif source in SUNLIT:
        is_plausible = np.isfinite(values)
        if (values > _LIKE_PERCENT).sum() > is_plausible.sum() / 2:
            raise InputError(
                f"{name} reaches {np.nanmax(values):.4g}, and must be a fraction: is it in percent?"
            )
    else:
        is_plausible = values >= 0
    return np.where(is_plausible, values, np.float32(np.nan))
