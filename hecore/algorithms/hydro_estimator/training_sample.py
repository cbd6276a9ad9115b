"""The recalibration's training sample: its columns, the rows that are kept, and the rates for them."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.hydro_estimator import parameters as he
from hecore.algorithms.hydro_estimator import recalibrated
from hecore.algorithms.hydro_estimator.discs import TILE_ROWS
from hecore.algorithms.hydro_estimator.estimate import estimate
from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters
from hecore.calibration.method import column
from hecore.calibration.sample import joined, newest
from hecore.formats.image import WINDOW_BANDS
from hecore.retrieval.adjustments.imagery import GROUND_K
from hecore.retrieval.adjustments.orography import upslope_needs, upslope_of_scene_m_s
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.adjustments.warm_tops import warm_top_shift_k
from hecore.retrieval.lags import step_minutes
from hecore.retrieval.observation import Observation

UNFITTED, LOWERING, STEP = "he_unfitted", "he_lowering", "he_step_minutes"


def z_name(radius_km: int) -> str:
    return f"he_z_{radius_km}km"


def columns(observation: Observation, parameters: HydroEstimatorParameters) -> Iterator[tuple[str, NDArray]]:
    """An adjustment that is switched off, or lacks its input, has no column."""
    variables, is_cloud = observation.scene.variables, observation.window_k < he.CLOUD_K

    def z_within(radius_km: int, strip: slice) -> NDArray:
        z = recalibrated.z_of_strip(observation, is_cloud, strip, is_cloud[strip], radius_km)
        z[np.isnan(observation.window_k[strip])] = np.nan
        return z

    # Clear ground was set to GROUND_K, which would warm the mean of every footprint that it touches.
    measured_k = np.fmax(observation.rows_of(observation.band, slice(None)), np.float32(he.CLOUD_K))
    yield observation.band, np.where(observation.window_k == GROUND_K, measured_k, observation.window_k)
    # The defaults' rate, which a fit must beat, is matched as it is: mean Z-scores would not give it back.
    yield UNFITTED, estimate(observation, parameters.with_changes(fitted=None))
    for radius_km in he.RADII_KM:
        yield z_name(radius_km), observation.image_of(partial(z_within, radius_km), TILE_ROWS)
    if "t_el" in variables:
        is_off = "el" in observation.without
        shift_k = 0 * observation.window_k if is_off else recalibrated.lowering_k(observation, parameters)
        yield LOWERING, shift_k
    if "orography" not in observation.without and set(upslope_needs(observation)) <= variables.keys():
        lifted = partial(upslope_of_scene_m_s, observation)
        yield he.UPSLOPE, observation.image_of(partial(observation.where_known, lifted))
    if "growth" not in observation.without and (warming := recalibrated.warming_k_h(observation)) is not None:
        yield he.WARMING, warming
        yield STEP, np.broadcast_to(np.float32(step_minutes(observation)), warming.shape)


def predict(sample: pd.DataFrame, parameters: HydroEstimatorParameters) -> NDArray:
    """NaN for a row that lacks T, or a Z that the fit uses. With nothing fitted, the rates that were matched."""
    if (fitted := parameters.fitted) is None:
        return column(sample, UNFITTED)
    tb_k = recalibrated.equivalent_k(column(sample, UNFITTED)) if fitted.keeps_pattern else window_k(sample)
    z = z_of(sample, fitted.radius_km if fitted.uses_z else None)
    share = fitted.lowering_share
    top_k = tops_k(tb_k, share * lowering_k(sample, parameters.adjustments) if share else 0)
    places = column(sample, "lat"), column(sample, "lon")
    if len(fitted.curves) == 1 or np.isnan(places[0]).all():
        rate_mm_h = recalibrated.curve_rates_mm_h(top_k, z, fitted.whole_area)
    else:
        rate_mm_h, _ = recalibrated.blended_rates_mm_h(top_k, z, places, recalibrated.packed(fitted))
    rate_mm_h[np.isnan(tb_k + z)] = np.nan
    return recalibrated.adjusted_mm_h(
        rate_mm_h, {name: factor_input(sample, name) for name in fitted.factors}, fitted
    )


def window_k(sample: pd.DataFrame) -> NDArray:
    return column(sample, *WINDOW_BANDS)


def z_of(sample: pd.DataFrame, radius_km: int | None) -> NDArray:
    if radius_km is None:
        return np.zeros(len(sample), np.float32)
    return column(sample, z_name(radius_km)).clip(he.LOWEST_Z, he.HIGHEST_Z)


def lowering_k(sample: pd.DataFrame, rule: AdjustmentParameters) -> NDArray:
    """A table that has only `t_el` gives no surroundings, so each top stands for its own."""
    given_k = column(sample, LOWERING)
    if "t_el" in sample and np.isnan(given_k).any():
        alone_k = warm_top_shift_k(window_k(sample)[None], column(sample, "t_el")[None], rule)[0]
        given_k = np.where(np.isnan(given_k), alone_k, given_k)
    return np.nan_to_num(given_k)


def tops_k(tb_k: NDArray, lowered_by_k: NDArray | float) -> NDArray:
    """Infinite where there is no cloud."""
    return np.where(tb_k < he.CLOUD_K, tb_k - lowered_by_k, np.float32(np.inf))


def factor_input(sample: pd.DataFrame, name: str) -> NDArray:
    return column(sample, name, "upslope") if name == he.UPSLOPE else column(sample, name)


# A draw from the last month's matches that is blind to rain, made from a stream in bounded memory.

# All ours.
MOST_ROWS = 3_000_000
_MOST_AGE = pd.Timedelta(days=30)
_HEAVY_MM_H, _HEAVY_ENOUGH = 2.5, 10_000


class _Block(NamedTuple):
    rows: pd.DataFrame
    box: NDArray
    lot: NDArray

    def drawn(self, chances: NDArray) -> "_Block":
        kept = self.lot < chances[self.box]
        return self if kept.all() else _Block(self.rows[kept], self.box[kept], self.lot[kept])


def training_sample(
    pieces: Iterable[pd.DataFrame], parameters: HydroEstimatorParameters, most_rows: int = MOST_ROWS
) -> pd.DataFrame:
    """About `most_rows`. The fullest boxes are thinned first, and within a box every row has the same chance."""
    lots, blocks = np.random.default_rng(0), list[_Block]()
    counts, held = np.zeros(he.BOXES.rows * he.BOXES.cols + 1), 0
    for piece in newest(pieces, _MOST_AGE, lambda mm_h: mm_h > _HEAVY_MM_H, _HEAVY_ENOUGH):
        box = he.BOXES.numbers(column(piece, "lat"), column(piece, "lon")) + 1
        counts += np.bincount(box, minlength=counts.size)
        chances = _chances(counts, most_rows)
        blocks.append(_Block(piece, box, lots.random(len(piece), np.float32)).drawn(chances))
        if (held := held + len(blocks[-1].box)) > 1.5 * most_rows:
            blocks = [block.drawn(chances) for block in blocks]
            held = sum(len(block.box) for block in blocks)
    chances = _chances(counts, most_rows)
    return joined(block.drawn(chances).rows for block in blocks)


def _chances(counts: NDArray, most_rows: int) -> NDArray:
    """They only fall as more rows come, so a row that was dropped is never wanted later."""
    caps = np.unique(np.append(counts, 0))
    cap = np.interp(most_rows, np.minimum(counts, caps[:, None]).sum(axis=1), caps)
    return cap / np.maximum(counts, 1)
