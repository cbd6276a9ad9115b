"""SCaMPR on an image, and on a sample's rows, with a calibration."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.scampr.parameters import (
    ANY,
    CLEAR,
    CLOUD_TYPES,
    MEAN_LESS_WINDOW,
    MOST_MM_H,
    MOST_TERMS,
    OTHER_BANDS,
    PREDICTORS,
    T_AVG,
    T_MIN,
    WINDOW_BANDS,
    Columns,
    FittedClass,
    ScamprParameters,
    cloud_types,
    column,
    first_known,
    is_clear,
    predictors,
)
from hecore.errors import InputError
from hecore.parallel import in_strips, kernel
from hecore.quality import Quality
from hecore.retrieval.observation import Observation, other_band_k
from hecore.retrieval.regions import blending_weight, checked_places

# The images that SCaMPR's predictors are made of: whole for matching, a strip at a time for the retrieval.

REACH_PIXELS = 4


def makers_of(observation: Observation, strip: slice) -> dict[str, Callable[[], NDArray]]:
    """For each column, what makes this strip of it. A band that the scene lacks has none."""
    height = len(observation.window_k)
    wide = slice(max(strip.start - REACH_PIXELS, 0), min(strip.stop + REACH_PIXELS, height))
    inner, window_k = slice(strip.start - wide.start, strip.stop - wide.start), observation.window_k[wide]
    wide_k = cache(lambda band: other_band_k(observation, band, wide))

    def band_k(band: str) -> NDArray:
        return wide_k(band)[inner]

    def mean_less_window_k(band: str) -> NDArray:
        return mean_of_81(wide_k(band) - window_k)[inner]

    return {
        observation.band: lambda: window_k[inner],
        **{band: partial(band_k, band) for band in observation.other_bands},
        T_MIN: lambda: least_of_25(window_k)[inner],
        T_AVG: lambda: mean_of_6(window_k)[inner],
        **{
            name: partial(mean_less_window_k, band)
            for band, name in MEAN_LESS_WINDOW.items()
            if band in observation.other_bands
        },
        CLEAR: lambda: 0 * window_k[inner] + observation.ground_mask[strip],  # NaN where the window is
    }


# What SCaMPR takes from the pixels around each one. Missing pixels, and those past the edge, are left out.


@kernel
def least_of_25(tb_k: NDArray) -> NDArray:
    """The minimum of 5 by 5 pixels."""
    height, width = tb_k.shape
    least_k, line = np.empty((height, width), np.float32), np.empty(width + 4, np.float32)
    for row in range(height):
        line[:] = np.inf
        for near in range(max(row - 2, 0), min(row + 3, height)):
            for col in range(width):
                line[col + 2] = tb_k[near, col] if tb_k[near, col] < line[col + 2] else line[col + 2]
        for col in range(width):
            least = min(line[col], line[col + 1], line[col + 2], line[col + 3], line[col + 4])
            least_k[row, col] = np.nan if math.isnan(tb_k[row, col]) else least
    return least_k


@kernel
def mean_of_6(tb_k: NDArray) -> NDArray:
    """Two on each side along the line, one above and one below. A pixel with none of them serves as its own."""
    height, width = tb_k.shape
    padded = np.full((height + 2, width + 4), np.nan, np.float32)
    for row in range(height):
        for col in range(width):
            padded[row + 1, col + 2] = tb_k[row, col]
    mean_k = np.empty((height, width), np.float32)
    for row in range(height):
        above, line, below = padded[row], padded[row + 1], padded[row + 2]
        for col in range(width):
            total, count = 0.0, 0
            around = line[col], line[col + 1], line[col + 3], line[col + 4], above[col + 2], below[col + 2]
            for near in around:
                total += 0.0 if math.isnan(near) else near
                count += not math.isnan(near)
            own = line[col + 2]
            mean_k[row, col] = total / count if count and not math.isnan(own) else own
    return mean_k


@kernel
def mean_of_81(values: NDArray) -> NDArray:
    """The mean of 9 by 9 pixels. Each is summed afresh, so it does not depend on where a strip or a box begins."""
    height, width = values.shape
    means = np.empty((height, width), np.float32)
    side = 2 * REACH_PIXELS + 1
    sums, counts = np.empty(width + side - 1, np.float32), np.empty(width + side - 1, np.float32)
    for row in range(height):
        sums[:], counts[:] = 0, 0
        for near in range(max(row - REACH_PIXELS, 0), min(row + REACH_PIXELS + 1, height)):
            for col in range(width):
                is_known = not math.isnan(values[near, col])
                sums[col + REACH_PIXELS] += values[near, col] if is_known else np.float32(0)
                counts[col + REACH_PIXELS] += np.float32(is_known)
        for col in range(width):
            total, count = np.float32(0), np.float32(0)
            for step in range(side):
                total += sums[col + step]
                count += counts[col + step]
            means[row, col] = np.nan if math.isnan(values[row, col]) else total / count
    return means


# The retrieval on an image.

# The coarsest pixels of a satellite's image that we read.
_PIXEL_KM = 4.0


def estimate(observation: Observation, parameters: ScamprParameters) -> NDArray:
    """Rain in mm/h. It flags the pixels whose class is borrowed, and those that lack a band."""
    fits = packed(parameters)
    # A guessed humidity would take most light rain away, everywhere.
    humidities = [name for name in ("rh_deep", "rh") if observation.is_measured(name)]
    obstacle = None if fits.evaporates.any() else "fitted on radar, which sees rain after evaporation"
    evaporates = observation.applies("rh", obstacle=obstacle or (None if humidities else "no rh"))
    everywhere = np.uint8(0 if observation.band == WINDOW_BANDS[0] else Quality.FEWER_INPUTS)
    rate_mm_h = np.full(observation.window_k.shape, np.nan, np.float32)

    def fill(strip: slice) -> None:
        is_known = ~np.isnan(observation.window_k[strip])
        rows = {name: make()[is_known] for name, make in makers_of(observation, strip).items()}
        if observation.has_places:
            rows["lat"], rows["lon"] = checked_places(observation, strip, is_known)
        rows |= {name: observation.at(name, strip, is_known) for name in humidities if evaporates}
        rate_mm_h[strip][is_known], flags = rates_and_flags(rows, fits, evaporate=evaporates)
        observation.quality[strip][is_known] |= flags | everywhere

    in_strips(fill, len(rate_mm_h), 48)
    observation.notes["bands"] = ",".join(sorted((observation.band, *observation.other_bands)))
    if missing := [band for band in (*OTHER_BANDS, WINDOW_BANDS[0]) if band not in observation.scene]:
        observation.notes["missing_bands"] = ",".join(sorted(missing))
    observation.notes["regions"] = parameters.regions if observation.has_places else "whole area"
    return rate_mm_h


def reach_km(parameters: ScamprParameters) -> float:
    """How far away a pixel can be and still change a rate."""
    return REACH_PIXELS * _PIXEL_KM


# Fitted classes as the arrays that the kernel reads, with every borrowing settled.

NO_FIT = -1
DISCRIMINANT, REGRESSION = range(2)
WEIGHT, IS_POWER_LAW, ALPHA, BETA, GAMMA, LOW, HIGH = range(7)
# Each set of known predictors, as bits.
_SETS = np.arange(2 ** len(PREDICTORS))


class Packed(NamedTuple):
    """`fit_of` and `is_borrowed` go by cloud type, set of known predictors and region; the rest go by fit.

    The last region is that of a pixel with no position. A fit's table is `knots[:, starts[fit]:starts[fit + 1]]`.
    """

    rows: int
    cols: int
    fit_of: NDArray
    is_borrowed: NDArray
    intercepts: NDArray
    counts: NDArray
    predictors: NDArray
    terms: NDArray
    thresholds: NDArray
    starts: NDArray
    knots: NDArray
    evaporates: NDArray


def packed(parameters: ScamprParameters) -> Packed:
    fits = [fit for each in parameters.classes for fit in each.fits]
    intercepts, counts = np.zeros((len(fits), 2)), np.zeros((len(fits), 2), np.uint8)
    predictors = np.zeros((len(fits), 2, MOST_TERMS), np.uint8)
    terms = np.zeros((len(fits), 2, MOST_TERMS, 7))
    for number, fit in enumerate(fits):
        for side, equation in enumerate((fit.discriminant, fit.regression)):
            intercepts[number, side], counts[number, side] = equation.intercept, len(equation.terms)
            for place, term in enumerate(equation.terms):
                predictors[number, side, place] = PREDICTORS.index(term.predictor)
                terms[number, side, place, WEIGHT] = term.weight
                if law := term.power_law:
                    terms[number, side, place, 1:] = 1, law.alpha, law.beta, law.gamma, law.low, law.high
    tables = [np.array((fit.table.x, fit.table.y) if fit.table else [(0, MOST_MM_H)] * 2) for fit in fits]
    return Packed(
        *parameters.tiling,
        *_choices(parameters),
        intercepts,
        counts,
        predictors,
        terms,
        np.array([fit.threshold for fit in fits]),
        np.cumsum([0, *(table.shape[1] for table in tables)]),
        np.concatenate(tables, axis=1),
        np.array([each.reference_kind == "microwave" for each in parameters.classes for _ in each.fits]),
    )


def _choices(parameters: ScamprParameters) -> tuple[NDArray, NDArray]:
    """Each class overwrites those that a pixel would want less."""
    classes, tiling = parameters.classes, parameters.tiling
    shape = (len(CLOUD_TYPES), _SETS.size, tiling.rows * tiling.cols + 1)
    fit_of, is_borrowed = np.full(shape, NO_FIT, np.int32), np.ones(shape, bool)
    firsts = np.cumsum([0, *(len(each.fits) for each in classes)])
    ranks = [(each.cloud_type != "any", each.south is not None, each.west is not None) for each in classes]
    for _, first, each in sorted(zip(ranks, firsts, classes, strict=False), key=lambda row: row[0]):
        kind = CLOUD_TYPES.index(each.cloud_type)
        types, regions = slice(None) if kind == ANY else slice(kind, kind + 1), _regions(each, parameters)
        for place, fit in reversed(list(enumerate(each.fits))):
            needs = sum(1 << PREDICTORS.index(name) for name in fit.predictors)
            served = _SETS & needs == needs
            fit_of[types, served, regions] = first + place
            is_borrowed[types, served, regions] = tiling.number(each.region) is None
    # Where neither the sample nor the scene has positions, the whole area is the pixel's own region.
    is_borrowed[:, :, -1] = any(each.south is not None for each in classes)
    return fit_of, is_borrowed


def _regions(each: FittedClass, parameters: ScamprParameters) -> slice:
    tiling, bands = parameters.tiling, parameters.bands
    if (number := tiling.number(each.region)) is not None:
        return slice(number, number + 1)
    if (band := bands.number(each.region)) is not None:
        count = tiling.rows // bands.rows * tiling.cols
        return slice(band * count, (band + 1) * count)
    return slice(None)


# From predictors to mm/h: detect, regress, match the histogram, evaporate, and blend the nearest regions.
#
# Rows of a sample and pixels of an image go through the same kernel.

_WINDOW = PREDICTORS.index("T11.2")
_ALL_KNOWN = 2 ** len(PREDICTORS) - 1
_BORROWED, _FEWER, _NO_RH = map(
    int, (Quality.DEFAULT_CALIBRATION, Quality.FEWER_INPUTS, Quality.NO_FRESH_GFS)
)
_ROWS_AT_ONCE = 200_000


def rates_of(columns: Columns, parameters: ScamprParameters, *, evaporate: bool = True) -> NDArray:
    """Each row's rate in mm/h, or NaN without the window band. A DataFrame will do as `columns`."""
    if not parameters.is_fitted:
        raise InputError("these SCaMPR parameters hold no fitted class")
    fits, rate_mm_h = packed(parameters), np.empty(len(column(columns, "lat")), np.float32)
    numbers = {name: values for name in columns if (values := np.asarray(columns[name])).dtype.kind in "fiub"}

    def fill(rows: slice) -> None:
        part = {name: values[rows] for name, values in numbers.items()}
        rate_mm_h[rows] = rates_and_flags(part, fits, evaporate=evaporate)[0]

    in_strips(fill, len(rate_mm_h), _ROWS_AT_ONCE)
    return rate_mm_h


def rates_and_flags(columns: Columns, fits: Packed, *, evaporate: bool) -> tuple[NDArray, NDArray]:
    """For columns of one dimension. The flags are `Quality`'s."""
    places = np.stack([column(columns, "lat"), column(columns, "lon")])
    rh_percent = np.array(first_known(columns, "rh_deep", "rh"))
    tables: tuple[Any, ...] = fits._replace(evaporates=fits.evaporates & evaporate)
    rows = predictors(columns), cloud_types(columns), is_clear(columns), places, rh_percent
    return _rates(*rows, *tables)


@kernel
def after_evaporation_mm_h(rate_mm_h: float, rh_percent: float) -> float:
    """For a raining pixel, by the humidity of the atmosphere's lowest third. At 80%, 10 mm/h becomes 6.79."""
    lessened = rate_mm_h + 0.115825 * max(rh_percent, 61.0) - 10.7354
    humid = max(rh_percent, 22.32)
    return max(lessened, 0.0) * (0.000112891 * humid**2 - 0.00504012 * humid + 0.476117)


@kernel
def _rates(
    values: NDArray,
    types: NDArray,
    is_ground: NDArray,
    places: NDArray,
    rh_percent: NDArray,
    rows: int,
    cols: int,
    fit_of: NDArray,
    is_borrowed: NDArray,
    intercepts: NDArray,
    counts: NDArray,
    chosen: NDArray,
    terms: NDArray,
    thresholds: NDArray,
    starts: NDArray,
    knots: NDArray,
    evaporates: NDArray,
) -> tuple[NDArray, NDArray]:
    rate_mm_h, flags = np.full(types.size, np.nan, np.float32), np.zeros(types.size, np.uint8)

    # Inner functions are inlined. A call that passes arrays would cost more than its sums.
    def solved(fit: int, side: int, at: int) -> float:
        total = intercepts[fit, side]
        for term in range(counts[fit, side]):
            x = float(values[chosen[fit, side, term], at])
            if terms[fit, side, term, IS_POWER_LAW]:
                held = min(max(x, terms[fit, side, term, LOW]), terms[fit, side, term, HIGH])
                x = (held + terms[fit, side, term, GAMMA]) ** terms[fit, side, term, BETA]
                x *= terms[fit, side, term, ALPHA]
            total += terms[fit, side, term, WEIGHT] * x
        return total

    def matched(fit: int, x: float) -> float:
        low, high = starts[fit], starts[fit + 1] - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if knots[0, middle] <= x else (low, middle)
        share = (x - knots[0, low]) / (knots[0, high] - knots[0, low]) if x < knots[0, high] else 1.0
        return knots[1, low] + (share if share > 0 else 0.0) * (knots[1, high] - knots[1, low])

    def rate_by(fit: int, at: int) -> float:
        rate = np.nan if fit == NO_FIT else 0.0
        if fit != NO_FIT and solved(fit, DISCRIMINANT, at) >= thresholds[fit]:
            rate = matched(fit, solved(fit, REGRESSION, at))
            if rate > 0 and evaporates[fit]:
                if math.isnan(rh_percent[at]):
                    flags[at] |= _NO_RH
                else:
                    rate = min(after_evaporation_mm_h(rate, rh_percent[at]), MOST_MM_H)
        return rate

    nearest, reach = np.zeros((3, 3)), 1 if cols > 1 else 0
    for at in range(types.size):
        if not math.isfinite(values[_WINDOW, at]):
            continue
        known, kind = 0, types[at]
        for predictor in range(values.shape[0]):
            known |= math.isfinite(values[predictor, at]) << predictor
        lat, lon = float(places[0, at]), float(places[1, at])
        is_placed = math.isfinite(lat + lon)
        y = min(max((lat + 90) * rows / 180, 0.0), rows - 1e-9) if is_placed else 0.0
        x = (lon + 180) * cols / 360 if is_placed and reach else 0.5
        x -= cols * np.floor(x / cols)
        row, col = int(y), min(int(x), cols - 1)
        own = row * cols + col if is_placed else rows * cols
        flags[at] = _FEWER * (known != _ALL_KNOWN) + _BORROWED * is_borrowed[kind, known, own]
        if is_ground[at] or not is_placed:
            rate_mm_h[at] = 0.0 if is_ground[at] else rate_by(fit_of[kind, known, own], at)
            continue
        south, north = max(row - 1, 0), min(row + 1, rows - 1)
        last_fit, rate, total = NO_FIT, np.nan, 0.0
        for i in range(south, north + 1):
            for step in range(-reach, reach + 1):
                j = col + step
                fit = fit_of[kind, known, i * cols + (cols - 1 if j < 0 else 0 if j == cols else j)]
                if fit != last_fit:
                    last_fit, rate = fit, rate_by(fit, at)
                nearest[i - south, step + 1] = rate
                total += rate
        if total > 0:
            total, weights, cos_lat = 0.0, 0.0, math.cos(math.radians(lat))
            for i in range(south, north + 1):
                for step in range(-reach, reach + 1):
                    weight = blending_weight(i + 0.5 - y, col + step + 0.5 - x, cos_lat)
                    total += weight * nearest[i - south, step + 1]
                    weights += weight
            total /= weights
        rate_mm_h[at] = total
    return rate_mm_h, flags
