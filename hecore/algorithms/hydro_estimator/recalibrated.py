"""The Hydro-Estimator with fitted curves, on an image."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.hydro_estimator import discs
from hecore.algorithms.hydro_estimator import parameters as he
from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters, RainCurve, Recalibration
from hecore.parallel import in_strips, kernel
from hecore.quality import Quality
from hecore.retrieval.adjustments.orography import terrain_name, upslope_needs, upslope_of_scene_m_s
from hecore.retrieval.adjustments.warm_tops import shifts_by_surroundings_k
from hecore.retrieval.lags import lagged, step_minutes
from hecore.retrieval.observation import Observation
from hecore.retrieval.regions import WHOLE_AREA, blending_weight, checked_places

_NEUTRAL = "neutral in this calibration"
_ROWS_AT_ONCE = 32
# A factor's input at the chosen pixels of a strip.
_Reader = Callable[[slice, NDArray], NDArray]
_Estimate = Callable[[Observation, HydroEstimatorParameters], NDArray]


class Packed(NamedTuple):
    """`curve_of` and `is_borrowed` go by box, and last comes a pixel with no position. The rest go by curve."""

    curve_of: NDArray
    is_borrowed: NDArray
    warmest_k: NDArray
    least_z: NDArray
    k_per_z: NDArray
    starts: NDArray
    knots: NDArray


def estimate(
    observation: Observation, parameters: HydroEstimatorParameters, fitted: Recalibration, unfitted: _Estimate
) -> NDArray:
    """Rain in mm/h. It flags the pixels whose curve is borrowed, and those that lack a fitted step's input."""
    tb_k, curves = observation.window_k, packed(fitted)
    by_box, shift_k = observation.has_places and len(fitted.curves) > 1, None
    if fitted.lowering_share and "t_el" in observation.scene.variables and "el" not in observation.without:
        shift_k = lowering_k(observation, parameters)
    else:
        observation.applies("el", needs=("t_el",), obstacle=None if fitted.lowering_share else _NEUTRAL)
    readers = _readers(observation, fitted)
    lacks = _flags_for_lacking(observation, fitted)
    if fitted.keeps_pattern:
        tb_k = equivalent_k(_pattern_mm_h(observation, parameters, unfitted))
    is_cloud, rate_mm_h = tb_k < he.CLOUD_K, np.empty(tb_k.shape, np.float32)

    def fill(tile: slice) -> None:
        top_k = tb_k[tile] if shift_k is None else tb_k[tile] - fitted.lowering_share * shift_k[tile]
        top_k = np.where(is_cloud[tile], top_k, np.float32(np.inf))
        if fitted.uses_z and fitted.radius_km:
            z = z_of_strip(observation, is_cloud, tile, top_k < curves.warmest_k.max(), fitted.radius_km)
        else:
            z = np.zeros(top_k.shape, np.float32)
        for first in range(0, len(z), _ROWS_AT_ONCE):
            part = slice(first, min(first + _ROWS_AT_ONCE, len(z)))
            strip = slice(tile.start + part.start, tile.start + part.stop)
            is_known, rates, quality = ~np.isnan(tb_k[strip]), rate_mm_h[strip], observation.quality[strip]
            rates[:] = np.nan
            tops = top_k[part][is_known], z[part][is_known]
            if by_box:
                places = checked_places(observation, strip, is_known)
                rates[is_known], borrows = blended_rates_mm_h(*tops, places, curves)
            else:
                rates[is_known] = curve_rates_mm_h(*tops, fitted.whole_area)
                borrows = np.array(observation.has_places or len(fitted.curves) > 1)
            quality[is_known] |= borrows * np.uint8(Quality.DEFAULT_CALIBRATION) | lacks
            if readers and (rains := rates > 0).any():
                inputs = {name: read(strip, rains) for name, read in readers.items()}
                rates[rains] = adjusted_mm_h(rates[rains], inputs, fitted)
                for name, values in inputs.items():
                    quality[rains] |= np.isnan(values) * _flag_for(name)

    in_strips(fill, len(tb_k), discs.TILE_ROWS)
    observation.notes["regions"] = "boxes" if by_box else "whole area"
    return rate_mm_h


def _pattern_mm_h(
    observation: Observation, parameters: HydroEstimatorParameters, unfitted: _Estimate
) -> NDArray:
    """Its adjustments are recorded with the fit's own."""
    apart = replace(observation, applied=[], left_out={})
    rate_mm_h = unfitted(apart, parameters)
    observation.applied[:] = dict.fromkeys(observation.applied + apart.applied)
    left_out = observation.left_out | apart.left_out
    observation.left_out = {name: why for name, why in left_out.items() if name not in observation.applied}
    return rate_mm_h


def _readers(observation: Observation, fitted: Recalibration) -> dict[str, _Reader]:
    """For the factors that act. The climatology is no measurement, and a fit never saw it."""
    factors, readers = fitted.factors, dict[str, _Reader]()

    def neutral(name: str) -> str | None:
        return None if name in factors else _NEUTRAL

    if observation.applies("orography", needs=upslope_needs(observation), obstacle=neutral(he.UPSLOPE)):
        readers[he.UPSLOPE] = partial(upslope_of_scene_m_s, observation)
        observation.notes["terrain"] = terrain_name(observation)
    for name in (he.PW, he.RH):
        lack = None if observation.is_measured(name) else f"no {name}"
        if observation.applies(name, obstacle=neutral(name) or lack):
            readers[name] = partial(observation.at, name)
    wanted = he.WARMING in factors and "growth" not in observation.without
    warming = warming_k_h(observation, fitted.step_minutes) if wanted else None
    lack = "no earlier scan" if warming is None else None
    observation.applies("growth", obstacle=neutral(he.WARMING) or lack)
    if warming is not None:
        readers[he.WARMING] = lambda strip, chosen: warming[strip][chosen]
    return readers


def _flags_for_lacking(observation: Observation, fitted: Recalibration) -> np.uint8:
    """Of the steps that were fitted and are switched on, but have no input in this scene."""
    switches = {he.PW: "pw", he.RH: "rh", he.UPSLOPE: "orography", he.WARMING: "growth", "el": "el"}
    flags = np.uint8(0)
    for name in [*fitted.factors, "el"] if fitted.lowering_share else fitted.factors:
        if switches[name] not in (*observation.applied, *observation.without):
            flags |= _flag_for(name)
    return flags


def _flag_for(lacking: str) -> np.uint8:
    return np.uint8(Quality.FEWER_INPUTS if lacking == he.WARMING else Quality.NO_FRESH_GFS)


# A recalibration's rates. Rows of a sample and pixels of an image go through the same code.


def packed(fitted: Recalibration) -> Packed:
    curves = fitted.curves
    number_of = {curve.region: number for number, curve in enumerate(curves)}
    boxes = [he.BOXES.region(number) for number in range(he.BOXES.rows * he.BOXES.cols)]
    bands = [he.BANDS.region(number * he.BANDS.rows // len(boxes)) for number in range(len(boxes))]
    whole = number_of[WHOLE_AREA]
    chosen = [number_of.get(box, number_of.get(band, whole)) for box, band in zip(boxes, bands, strict=True)]
    tables = [np.array((curve.rate_mm_h_by_k.x, curve.rate_mm_h_by_k.y), float) for curve in curves]
    return Packed(
        np.array([*chosen, whole]),
        np.array([*(box not in number_of for box in boxes), len(curves) > 1]),
        np.array([curve.warmest_k for curve in curves], float),
        np.array([curve.least_z for curve in curves], float),
        np.array([curve.k_per_z for curve in curves], float),
        np.cumsum([0, *(table.shape[1] for table in tables)]),
        np.concatenate(tables, axis=1),
    )


def equivalent_k(unfitted_mm_h: NDArray) -> NDArray:
    """A rate on the curves' scale: 240 K at 0.5 mm/h, and 10 K colder for each e-fold. No rain is infinite."""
    with np.errstate(divide="ignore"):
        return 240 - 10 * np.log(2 * np.maximum(unfitted_mm_h, 0))


def curve_rates_mm_h(top_k: NDArray, z: NDArray, curve: RainCurve) -> NDArray:
    """One region's, before any factor."""
    rate_mm_h = np.zeros(top_k.shape, np.float32)
    rains = (top_k < curve.warmest_k) & (z >= curve.least_z)
    rate_mm_h[rains] = curve.rate_mm_h_by_k(top_k[rains] - curve.k_per_z * z[rains].astype(float))
    return rate_mm_h


def blended_rates_mm_h(
    top_k: NDArray, z: NDArray, places: tuple[NDArray, NDArray], curves: Packed
) -> tuple[NDArray, NDArray]:
    """Before any factor, and whether each place borrows its curve."""
    top_k, z = (np.ascontiguousarray(each, np.float32) for each in (top_k, z))
    lat_deg, lon_deg = (np.array(each, np.float64) for each in places)
    return _blended(top_k, z, lat_deg, lon_deg, *he.BOXES, *curves)


def factor_of(columns: Mapping[str, NDArray], fitted: Recalibration) -> NDArray:
    """The product of the factors. One whose input is absent or unknown is 1."""
    product = np.ones(1)
    for name, curve in fitted.factors.items():
        if name in columns:
            product = product * np.where(np.isnan(columns[name]), 1, curve(columns[name]))
    return product


def adjusted_mm_h(rate_mm_h: NDArray, columns: Mapping[str, NDArray], fitted: Recalibration) -> NDArray:
    return np.minimum(rate_mm_h * factor_of(columns, fitted), he.MOST_MM_H).astype(np.float32)


@kernel
def _blended(
    top_k: NDArray,
    z: NDArray,
    lat_deg: NDArray,
    lon_deg: NDArray,
    rows: int,
    cols: int,
    curve_of: NDArray,
    is_borrowed: NDArray,
    warmest_k: NDArray,
    least_z: NDArray,
    k_per_z: NDArray,
    starts: NDArray,
    knots: NDArray,
) -> tuple[NDArray, NDArray]:
    rate_mm_h, borrows = np.zeros(top_k.size, np.float32), np.zeros(top_k.size, np.bool_)

    def rate_by(curve: int, at: int) -> float:
        rate = 0.0
        if top_k[at] < warmest_k[curve] and z[at] >= least_z[curve]:
            kelvin, low, high = top_k[at] - k_per_z[curve] * z[at], starts[curve], starts[curve + 1] - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if knots[0, middle] <= kelvin else (low, middle)
            share = (kelvin - knots[0, low]) / (knots[0, high] - knots[0, low])
            share = 1.0 if kelvin >= knots[0, high] else share if share > 0 else 0.0
            rate = knots[1, low] + share * (knots[1, high] - knots[1, low])
        return rate

    warmest_of_all_k = warmest_k.max()
    for at in range(top_k.size):
        if not math.isfinite(lat_deg[at] + lon_deg[at]):
            rate_mm_h[at], borrows[at] = rate_by(curve_of[-1], at), is_borrowed[-1]
            continue
        y, x = min(max((lat_deg[at] + 90) * rows / 180, 0.0), rows - 1e-9), (lon_deg[at] + 180) * cols / 360
        x -= cols * np.floor(x / cols)
        row, col = int(y), min(int(x), cols - 1)
        borrows[at] = is_borrowed[row * cols + col]
        if not top_k[at] < warmest_of_all_k:
            continue
        last, rate, total, weights, cos_lat = -1, 0.0, 0.0, 0.0, math.cos(math.radians(lat_deg[at]))
        for i in range(max(row - 1, 0), min(row + 2, rows)):
            for j in range(col - 1, col + 2):
                curve = curve_of[i * cols + (cols - 1 if j < 0 else 0 if j == cols else j)]
                if curve != last:
                    last, rate = curve, rate_by(curve, at)
                weight = blending_weight(i + 0.5 - y, j + 0.5 - x, cos_lat)
                total += weight * rate
                weights += weight
        rate_mm_h[at] = total / weights
    return rate_mm_h, borrows


# The images that a recalibration is fitted on and applied to.

_NO_DISC = -1


def z_of_strip(
    observation: Observation, is_cloud: NDArray, strip: slice, wanted: NDArray, radius_km: int
) -> NDArray:
    """Z at a strip's wanted cloud pixels, held within its range. Any other has the lowest."""
    wanted = wanted & is_cloud[strip]
    if not wanted.any():
        return np.full(wanted.shape, he.LOWEST_Z, np.float32)
    radius = np.int16(discs.pixels(radius_km / discs.PAPER_PIXEL_KM, observation.pixel_km))
    radii = np.where(wanted, radius, np.int16(_NO_DISC))
    z, _ = discs.z_scores(observation.window_k, is_cloud, strip.start, radii, _NO_DISC)
    z[~wanted] = he.LOWEST_Z
    return np.clip(z, he.LOWEST_Z, he.HIGHEST_Z, out=z)


def lowering_k(observation: Observation, parameters: HydroEstimatorParameters) -> NDArray:
    """What the warm-top rule takes off each top, with its own constants."""
    half_width = int(discs.pixels(parameters.search_half_width, observation.pixel_km))
    coldest_k = discs.coldest_nearby_k(observation.window_k, half_width)
    return shifts_by_surroundings_k(observation, coldest_k, parameters.adjustments)


def warming_k_h(observation: Observation, over_minutes: float | None = None) -> NDArray | None:
    """The change of T that follows the cloud's motion: negative where it grows. None without the earlier scan."""
    minutes = over_minutes or step_minutes(observation)
    if not minutes or (earlier_k := lagged(observation, "window", 1, step_minutes=minutes)) is None:
        return None
    change_k = np.subtract(observation.window_k, earlier_k, dtype=np.float32)
    change_k *= np.float32(60 / minutes)
    return change_k
