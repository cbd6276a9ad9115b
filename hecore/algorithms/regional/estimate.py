"""The regional retrieval on an image, and on a sample's rows, with a calibration."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.regional import parameters as regional
from hecore.algorithms.regional.parameters import RegionalParameters
from hecore.atmosphere.nwp import ORIGIN
from hecore.atmosphere.terrain import global_terrain
from hecore.parallel import in_strips
from hecore.quality import CAUTION, FLATTENS_HEAVY_RAIN, Quality
from hecore.retrieval import daylight
from hecore.retrieval.adjustments.orography import upslope_m_s
from hecore.retrieval.observation import Observation, other_band_k


def estimate(observation: Observation, parameters: RegionalParameters) -> NDArray:
    """Rain in mm/h. It flags the pixels that lack a predictor."""
    makers = makers_of(observation, parameters.predictors, parameters.window_band)
    rate_mm_h = np.empty(observation.window_k.shape, np.float32)

    def fill(strip: slice) -> None:
        columns = {name: np.asarray(make(strip), np.float32).ravel() for name, make in makers.items()}
        rates, fell_back = (each.reshape(rate_mm_h[strip].shape) for each in rates_of(columns, parameters))
        rate_mm_h[strip] = rates
        observation.quality[strip] |= fell_back * np.uint8(Quality.FEWER_INPUTS)

    in_strips(fill, len(rate_mm_h))
    observation.notes[CAUTION] = FLATTENS_HEAVY_RAIN
    observation.notes["predictors"] = ",".join(best := _best_predictors(parameters))
    sources = {regional.WINDOW: parameters.window_band, regional.SPLIT_WINDOW: "C15"}
    needed = dict.fromkeys(sources.get(name, name) for name in best)
    if missing := [name for name in needed if not {name, regional.PREFIX + name} & makers.keys()]:
        observation.notes["missing_predictors"] = ",".join(missing)
    return rate_mm_h


def _best_predictors(parameters: RegionalParameters) -> list[str]:
    """Those of the best fits by day and by night, without the fallbacks'."""
    names: list[str] = []
    for fits in (parameters.detectors, parameters.laws):
        names += fits[0].predictors
        names += next(fit.predictors for fit in fits if not regional.need_daylight(fit.predictors))
    return list(dict.fromkeys(names))


# Rates from rows of predictors: the same arithmetic for a scene's pixels and for a sample's matches.

FREEZING_K = 273.15
_MOST_LOG = 30.0

Fitted = TypeVar("Fitted", bound=regional.Detector | regional.RateLaw)


def rates_of(columns: regional.Columns, parameters: RegionalParameters) -> tuple[NDArray, NDArray]:
    """Each row's mm/h, and whether it lacked an input that the best fit for its time of day uses."""
    rows = regional.predictors_of(columns, parameters.predictors, parameters.window_band)
    window_k = rows[regional.WINDOW]
    is_night = regional.day_shares(columns, len(window_k)) < 0.5
    is_known = ~np.isnan(window_k)
    is_cloud = is_known & ~is_ground(columns, window_k, parameters)
    factor, fell_back = by_first_fit(parameters.detectors, _factor, rows, is_cloud, is_night)
    rate_mm_h, law_fell_back = by_first_fit(parameters.laws, law_mm_h, rows, factor > 0, is_night)
    rate_mm_h = np.minimum(factor * rate_mm_h, np.float32(regional.MOST_MM_H))
    rate_mm_h[~is_known] = np.nan
    stood_in = np.isnan(columns.get(parameters.window_band, np.nan))
    return rate_mm_h, is_known & (fell_back | law_fell_back | stood_in)


def is_ground(columns: regional.Columns, window_k: NDArray, parameters: RegionalParameters) -> NDArray:
    """What the clear-ground guard marks, but for warm tops, which rain within its 10 K of the surface."""
    if "t_surface" not in columns:
        return np.zeros(window_k.shape, bool)
    depth_k = columns["t_surface"] - window_k
    share = columns.get(regional.CLEAR, np.nan)
    is_marked = np.where(
        np.isnan(share), np.abs(depth_k) <= parameters.adjustments.clear_within_k, share >= 0.5
    )
    return is_marked & ((window_k < FREEZING_K) | (depth_k < parameters.warm_ground_within_k))


def by_first_fit(
    fits: Sequence[Fitted],
    apply: Callable[[Fitted, regional.Columns], NDArray],
    rows: regional.Columns,
    wanted: NDArray,
    is_night: NDArray,
) -> tuple[NDArray, NDArray]:
    """What each wanted row gets from the first fit that it can use (else 0), and whether it passed one over."""
    values, fell_back = np.zeros(wanted.shape, np.float32), np.zeros(wanted.shape, bool)
    waiting = wanted.copy()
    for fit in fits:
        served = waiting & are_known(rows, fit.predictors)
        values[served] = apply(fit, {name: rows[name][served] for name in fit.predictors})
        waiting &= ~served
        fell_back |= waiting & ~is_night if regional.need_daylight(fit.predictors) else waiting
    return values, fell_back


def are_known(rows: regional.Columns, names: Sequence[str]) -> NDArray:
    return np.logical_and.reduce([np.isfinite(rows[name]) for name in names])


def says_rain(detector: regional.Detector, rows: regional.Columns) -> NDArray:
    if isinstance(detector, regional.ProbabilityTable):
        return probability(detector, rows) > detector.threshold
    excess = rows[detector.predictor] - boundary_at(detector, rows)
    return excess < 0 if detector.rains == "below" else excess > 0


def _factor(detector: regional.Detector, rows: regional.Columns) -> NDArray:
    return detector.volume_factor * says_rain(detector, rows)


def boundary_at(boundary: regional.Boundary, rows: regional.Columns) -> NDArray:
    at = np.full(len(rows[boundary.predictor]), boundary.intercept)
    for slope in boundary.slopes:
        at += slope.per_unit * rows[slope.predictor].astype(float).clip(slope.low, slope.high)
    return at


def probability(table: regional.ProbabilityTable, rows: regional.Columns) -> NDArray:
    """Linear between the knots, and flat beyond them."""
    from scipy.ndimage import map_coordinates  # slow to import, and no other retrieval needs it

    places = [
        np.interp(rows[name], knots, np.arange(len(knots)))
        for name, knots in zip(table.predictors, table.knots, strict=True)
    ]
    at_knots = np.reshape(table.probabilities, [len(knots) for knots in table.knots])
    return map_coordinates(at_knots, places, order=1, mode="nearest")


def log_distance(law: regional.RateLaw, rows: regional.Columns) -> NDArray:
    """The abscissa on which the law is a straight line."""
    x = rows[law.predictor].astype(float).clip(law.low, law.high)
    return np.log((x - law.origin) / (law.centre - law.origin))


def law_mm_h(law: regional.RateLaw, rows: regional.Columns) -> NDArray:
    exponent, factor, added_mm_h = np.float64(law.exponent), np.ones(1), np.zeros(1)
    if second := law.correction:
        by = rows[second.predictor]
        exponent = exponent + second.exponent(by) if second.exponent else exponent
        factor = second.factor(by) if second.factor else factor
        added_mm_h = second.added_mm_h(by) if second.added_mm_h else added_mm_h
    power = np.exp((exponent * log_distance(law, rows)).clip(-_MOST_LOG, _MOST_LOG))
    return (law.volume_factor * (law.rate_mm_h * factor * power + added_mm_h)).clip(0, regional.MOST_MM_H)


# The images that the predictors are made of: whole for matching, a strip at a time for the retrieval.

Makers = dict[str, Callable[[slice], NDArray]]
_SWITCHES = {"rh": "rh", "t_el": "el"}


def makers_of(observation: Observation, predictors: Collection[str], band: str) -> Makers:
    """For each column that these predictors need and the scene can supply, what makes a strip of it."""
    held = observation.scene.variables
    bands = {*predictors, *(["C15"] if regional.SPLIT_WINDOW in predictors else [])} & set(
        observation.other_bands
    )
    if band != observation.band and band in held and held[band].dims == held[observation.band].dims:
        bands.add(band)
    makers: Makers = {observation.band: observation.window_k.__getitem__}
    makers |= {each: partial(other_band_k, observation, each) for each in sorted(bands)}
    for name in ("pw", "rh", "t_el"):
        is_held = name in predictors and observation.is_measured(name)
        if is_held and (name not in _SWITCHES or observation.applies(_SWITCHES[name])):
            makers[name] = partial(observation.rows_of, name)
    if "stability" in predictors and "stability" in held:
        makers[f"{regional.PREFIX}stability"] = _given(observation, "stability")
    if "t_surface" in held:
        ground = observation.ground_mask
        makers |= {"t_surface": partial(observation.rows_of, "t_surface"), regional.CLEAR: ground.__getitem__}
    return makers | _upslopes(observation, predictors) | _daylight(observation, predictors)


def _given(observation: Observation, name: str) -> Callable[[slice], NDArray]:
    if ORIGIN not in (variable := observation.scene.variables[name]).attrs:
        regional.check_units(name, np.atleast_1d(variable.values))
    return partial(observation.rows_of, name)


def _upslopes(observation: Observation, predictors: Collection[str]) -> Makers:
    held = observation.scene.variables
    wanted = [name for name in ("upslope", *regional.UPSLOPES) if name in predictors]
    is_given = "upslope" in wanted and "upslope" in held
    derived = {
        name: (hpa, km)
        for name, (hpa, km) in regional.UPSLOPES.items()
        if name in wanted and observation.has_places and f"u{hpa}" in held and f"v{hpa}" in held
    }
    lack = None if is_given or derived else "no wind or place"
    if not wanted or not observation.applies("orography", obstacle=lack):
        return {}
    makers = {f"{regional.PREFIX}upslope": _given(observation, "upslope")} if is_given else {}
    for name, (hpa, km) in derived.items():
        terrain = observation.terrain or global_terrain()
        lifted = partial(upslope_m_s, observation, terrain.smoothed(km), level_hpa=hpa)
        makers[regional.PREFIX + name] = partial(observation.where_known, lifted)
        observation.notes["terrain"] = terrain.name
    return makers


def _daylight(observation: Observation, predictors: Collection[str]) -> Makers:
    if not regional.need_daylight(predictors):
        return {}
    images = {
        regional.PREFIX + name: make(observation)
        for name, make in (("reflectance", daylight.reflectance), ("albedo", daylight.albedo))
        if name in predictors
    }
    images[regional.DAY] = daylight.day_or_night(observation)
    return {name: image.__getitem__ for name, image in images.items() if image is not None}
