"""The Hydro-Estimator's core with no cleverness: every pixel scans its windows. It shares no code with hecore."""

import math

import numba
import numpy as np


def direct_rate(tb, pw, rh, pixel_km=2.0, rows=None, warm_top=np.nan):
    """mm/h, for all rows or a range of them. `rh` of None leaves evaporation out; `warm_top` is T_EL in kelvin."""
    tb = np.ascontiguousarray(tb, np.float32)
    pw, rh, warm_top = (
        np.ascontiguousarray(np.broadcast_to(np.float32(np.nan if field is None else field), tb.shape))
        for field in (pw, rh, warm_top)
    )
    rows = np.arange(len(tb)) if rows is None else np.asarray(rows)
    half = _px(50.0, pixel_km)
    # Only with warm tops does it take a pixel's own minimum to know whether it is cloud.
    has_warm_tops = (warm_top > 213).any()
    lowering = _lowering(tb, warm_top, half) if has_warm_tops else np.zeros(tb.shape, np.float32)
    return _rates(tb, tb - lowering < 250, lowering, pw, rh, pixel_km, rows)


@numba.njit(cache=True)
def _px(length, pixel_km):
    return math.floor(length * 4 / pixel_km + 0.5)


@numba.njit(cache=True)
def _interp(x, xs, ys):
    """As `np.interp`, which numba takes seconds to compile."""
    if x <= xs[0]:
        return ys[0]
    for i in range(1, len(xs)):
        if x <= xs[i]:
            return ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1])
    return np.nan if math.isnan(x) else ys[-1]


@numba.njit(cache=True)
def _coldest(tb, y, x, half):
    coldest = np.inf
    for row in range(max(y - half, 0), min(y + half + 1, tb.shape[0])):
        for col in range(max(x - half, 0), min(x + half + 1, tb.shape[1])):
            if tb[row, col] < coldest:
                coldest = tb[row, col]
    return coldest


@numba.njit(cache=True)
def _lowering(tb, level, half):
    lowering = np.zeros(tb.shape, np.float32)
    for y in range(tb.shape[0]):
        for x in range(tb.shape[1]):
            excess = level[y, x] - 213
            if excess > 0:
                trusted = _coldest(tb, y, x, half) >= level[y, x] - 10
                lowering[y, x] = min(0.9 * excess, 25) if trusted else min(0.6 * excess, 15)
    return lowering


@numba.njit(cache=True)
def _disc_rate(tb, cloud, y, x, radius, core, noncore):
    count, total, squares = 0, 0.0, 0.0
    for row in range(max(y - radius, 0), min(y + radius + 1, tb.shape[0])):
        for col in range(max(x - radius, 0), min(x + radius + 1, tb.shape[1])):
            if (row - y) ** 2 + (col - x) ** 2 <= radius**2 and cloud[row, col]:
                warmer = np.float64(tb[row, col]) - np.float64(tb[y, x])
                count, total, squares = count + 1, total + warmer, squares + warmer**2
    sigma = math.sqrt(max(squares / count - (total / count) ** 2, 0.0))
    z = 0.0 if sigma < 0.01 else total / count / sigma
    if z < 0:
        return 0.0
    z = min(z, 1.5)
    return (core * z**2 + noncore * (1.5 - z) ** 2) / (z**2 + (1.5 - z) ** 2)


@numba.njit(cache=True)
def _pixel_rate(tb, cloud, y, x, lowering, pw, rh, pixel_km):
    coldest = _coldest(tb, y, x, _px(50.0, pixel_km))
    shift = _interp(pw, (0.0, 38.0, 75.0), (3.0, 0.0, -2.0)) - lowering
    adjusted, ceiling = tb[y, x] + shift, 40 * pw / 25.4
    if ceiling <= 0.5:
        return 0.0
    at_210 = _interp(pw, (0.0, 25.0, 50.0, 75.0), (1.0, 12.0, 34.0, 42.0))
    b = math.log(at_210 / 0.5) / (240**1.2 - 210**1.2)
    if 0.5 * math.exp(b * (240**1.2 - (coldest + shift) ** 1.2)) > ceiling:
        b = math.log(ceiling / 0.5) / (240**1.2 - (coldest + shift) ** 1.2)
    core = min(0.5 * math.exp(b * (240**1.2 - adjusted**1.2)), ceiling)
    noncore = max(0.0, min((250 - adjusted) * 0.04 * pw / 5, 0.2 * core, 12.0))
    wide = _disc_rate(tb, cloud, y, x, _px(min(max(250 - coldest, 30.0), 50.0), pixel_km), core, noncore)
    near = _disc_rate(tb, cloud, y, x, _px(15.0, pixel_km), core, noncore)
    rate = math.sqrt(wide * near) if near > 0 else wide
    if rate > 0 and not math.isnan(rh):
        moistened = rh + _interp(rate, (0.0, 25.0), (0.0, 10.0))
        rate = max(0.0, rate - _interp(moistened, (30.0, 60.0, 80.0), (5.0, 1.5, 0.0)))
    return rate


@numba.njit(cache=True)
def _rates(tb, cloud, lowering, pw, rh, pixel_km, rows):
    rates = np.zeros((rows.size, tb.shape[1]))
    for i in range(rows.size):
        y = rows[i]
        for x in range(tb.shape[1]):
            if math.isnan(tb[y, x]):
                rates[i, x] = np.nan
            elif cloud[y, x]:
                rates[i, x] = _pixel_rate(tb, cloud, y, x, lowering[y, x], pw[y, x], rh[y, x], pixel_km)
    return rates


def share_that_differs(rate, expected):
    """Beyond 0.01 mm/h and 0.1%, or in what is missing."""
    close = np.abs(rate - expected) <= np.maximum(0.01, 0.001 * expected)
    return 1 - (close | (np.isnan(rate) & np.isnan(expected))).mean()
