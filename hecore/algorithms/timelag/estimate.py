"""The projection algorithm and the time-lag model on an image, and on a sample's rows, with a calibration."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.timelag import parameters as timelag
from hecore.algorithms.timelag.parameters import Equation, Errors, LagFit, Lagged, Scaling, TimelagParameters
from hecore.errors import InputError
from hecore.parallel import in_strips
from hecore.quality import CAUTION, FLATTENS_HEAVY_RAIN, Quality
from hecore.retrieval.daylight import day_or_night
from hecore.retrieval.lags import lagged
from hecore.retrieval.observation import Observation
from hecore.retrieval.reflectivity import ZR, dbz_of, rate_mm_h

# Ours: cloud at 30 m/s. The step is ABI's over the full disk, for parameters that fix none.
_KM_A_MINUTE, _USUAL_STEP_MINUTES = 1.8, 10.0


def estimate(observation: Observation, parameters: TimelagParameters) -> NDArray:
    """Rain in mm/h. It flags the pixels that lack a band or a scan of the fullest fit."""
    shape, day = observation.window_k.shape, day_or_night(observation)
    day = np.broadcast_to(np.float32(np.nan), shape) if day is None else day
    images = _images(observation, parameters, is_dark=bool((day == 0).all()))
    rate_mm_h, corrected = np.empty(shape, np.float32), list[bool]()

    def fill(strip: slice) -> None:
        flat = {key: image[strip].ravel() for key, image in images.items()}
        rows = Rows.lit(flat, day[strip].ravel(), parameters.relation)
        rates = rates_of(rows, observation.ground_mask[strip].ravel(), parameters)
        rate_mm_h[strip] = rates.rate_mm_h.reshape(-1, shape[1])
        stood_in = observation.band != parameters.window_band
        fell_back = (rates.fell_back | stood_in) & ~np.isnan(rates.rate_mm_h)
        observation.quality[strip] |= fell_back.reshape(-1, shape[1]) * np.uint8(Quality.FEWER_INPUTS)
        corrected.append(bool(rates.corrected.any()))

    in_strips(fill, shape[0])
    observation.notes[CAUTION] = FLATTENS_HEAVY_RAIN
    observation.notes["lags"] = ",".join(str(lag) for lag in sorted({lag for _, lag in images}))
    if any(fit.correction for fit in (*parameters.day, *parameters.night)):
        observation.notes["arma_errors"] = "used" if any(corrected) else "not used"
    return rate_mm_h


def lags(parameters: TimelagParameters) -> int:
    return max(lag for _, lag in parameters.inputs) if parameters.is_fitted else parameters.lags


def lagged_bands(parameters: TimelagParameters) -> tuple[str, ...]:
    """Those beside the window that some fit takes from an earlier scan."""
    bands = {
        "reflectance": timelag.VISIBLE_BAND,
        "shortwave": timelag.SHORTWAVE_BAND,
        "albedo": timelag.SHORTWAVE_BAND,
        "vapour": parameters.vapour_band,
    }
    return tuple(sorted({bands[name] for name, lag in parameters.inputs if lag and name in bands}))


def reach_km(parameters: TimelagParameters) -> float:
    """How far away a pixel can be and still change a rate."""
    return lags(parameters) * (parameters.step_minutes or _USUAL_STEP_MINUTES) * _KM_A_MINUTE


# The predictors of some pixels, or of some rows of a sample: the retrieval and the fit read both alike.

# Ours. No rain has no dBZ, so radar with less than this counts as this.
LEAST_RADAR_MM_H = 0.1


@dataclass(frozen=True)
class Rows:
    """`images` are NaN where unknown, and radar is in mm/h. `day` is 1, 0, or NaN where the light is unknown."""

    images: Mapping[Lagged, NDArray]
    day: NDArray
    relation: ZR

    @classmethod
    def lit(cls, images: Mapping[Lagged, NDArray], day: NDArray, relation: ZR) -> "Rows":
        """Where the light is unknown, a reflectance or an albedo shows that it is day."""
        for name in timelag.SUNLIT:
            if (image := images.get(Lagged(name, 0))) is not None:
                day = np.where(np.isnan(day) & np.isfinite(image), np.float32(1), day)
        return cls(images, day, relation)

    def __len__(self) -> int:
        return self.day.size

    @property
    def is_day(self) -> NDArray:
        return self.day >= 0.5

    def where(self, chosen: NDArray) -> "Rows":
        return Rows({key: each[chosen] for key, each in self.images.items()}, self.day[chosen], self.relation)

    def without_sunlit_shortwave(self) -> "Rows":
        """As the night's fits may see them."""
        is_night = self.day < 0.5
        dark = {
            key: np.where(is_night, each, np.float32(np.nan))
            for key, each in self.images.items()
            if key.name == "shortwave"
        }
        return replace(self, images={**self.images, **dark})

    def have(self, inputs: Iterable[Lagged]) -> NDArray:
        known = np.ones(len(self), bool)
        for key in inputs:
            known &= np.isfinite(self.images[key]) if key in self.images else False
        return known

    def values(self, terms: Iterable[Lagged], chosen: NDArray | slice = slice(None)) -> NDArray:
        """A row for each term, and a column for each chosen pixel."""
        return np.array([self._term(term, chosen) for term in terms])

    def weighted_sum(self, weights: Mapping[Lagged, float], chosen: NDArray) -> NDArray:
        total = np.zeros(self.day[chosen].shape)
        for term, weight in weights.items():
            total += np.float64(weight) * self._term(term, chosen)
        return total

    def _term(self, term: Lagged, chosen: NDArray | slice) -> NDArray:
        first, *less = (self.images[Lagged(name, term.lag)][chosen] for name in term.name.split("-"))
        if term.name == "radar":
            return dbz_of(np.maximum(first, LEAST_RADAR_MM_H), self.relation)
        return first - less[0] if less else first


# Rain from predictors: the projection says where, and the lag model how much.

# Ours, as SCaMPR's.
MOST_MM_H = 100.0


class Rates(NamedTuple):
    """`fell_back` marks rows that lack an input of the fullest fit, and `corrected` those with ARMA errors."""

    rate_mm_h: NDArray
    fell_back: NDArray
    corrected: NDArray


def rates_of(rows: Rows, is_clear: NDArray, parameters: TimelagParameters) -> Rates:
    """NaN where no fit has its inputs."""
    found = Rates(np.full(len(rows), np.nan, np.float32), *np.zeros((2, len(rows)), bool))
    is_known = rows.have([Lagged("window", 0)])
    found.rate_mm_h[is_known & is_clear] = 0
    for own, fits, is_served in models(rows, parameters):
        waiting = is_known & is_served & ~is_clear
        for rank, fit in enumerate(fits):
            if waiting.any() and (chosen := np.flatnonzero(waiting & own.have(fit.inputs))).size:
                _fill(found, own, chosen, fit)
                found.fell_back[chosen], waiting[chosen] = rank > 0, False
    if parameters.day:
        found.fell_back[is_known & np.isnan(rows.day)] = True
    return found


def models(rows: Rows, parameters: TimelagParameters) -> list[tuple[Rows, tuple[LagFit, ...], NDArray]]:
    """For the day and then the night: the rows as it sees them, its fits, and the rows that it serves."""
    by_day = rows.is_day & bool(parameters.day)
    dark = rows.without_sunlit_shortwave() if parameters.shortwave_needs_night else rows
    return [(rows, parameters.day, by_day), (dark, parameters.night, ~by_day)]


def reflectivity_dbz(
    rows: Rows, chosen: NDArray, equation: Equation, errors: Errors | None = None
) -> NDArray:
    intercept, weights = errors.added_to(equation) if errors else (equation.intercept_dbz, equation.weights())
    return intercept + rows.weighted_sum(weights, chosen)


def scaled_mm_h(dbz: NDArray, scaling: Scaling, relation: ZR) -> NDArray:
    raw_mm_h = rate_mm_h(np.minimum(dbz, scaling.highest_dbz), relation)
    return np.minimum(scaling.volume_factor * raw_mm_h, MOST_MM_H)


def _fill(found: Rates, rows: Rows, chosen: NDArray, fit: LagFit) -> None:
    found.rate_mm_h[chosen] = 0
    wet = chosen[fit.projection.rains(rows.values(fit.projection.terms, chosen))]
    found.rate_mm_h[wet] = scaled_mm_h(reflectivity_dbz(rows, wet, fit.equation), fit.scaling, rows.relation)
    if fit.correction and (wet := wet[rows.have(fit.inputs_of_correction)[wet]]).size:
        dbz = reflectivity_dbz(rows, wet, fit.equation, fit.correction.errors)
        found.rate_mm_h[wet] = scaled_mm_h(dbz, fit.correction.scaling, rows.relation)
        found.corrected[wet] = True


# The images that the predictors are made of, from a scene and its earlier scans.

# Ours, as for a sample's reference.
_CODE_FROM_MM_H = 999.0


def _images(
    observation: Observation, parameters: TimelagParameters, *, is_dark: bool
) -> dict[Lagged, NDArray]:
    """Only those that some fit uses, a scan at a time."""
    wanted = sorted(parameters.inputs, key=lambda key: (key.lag, key.name))
    if any(key.name == "radar" for key in wanted):
        admit_earlier_radar(observation)
    return {
        key: image
        for key in wanted
        if not (is_dark and key.name in timelag.SUNLIT)
        and (image := image_of(observation, key, parameters.vapour_band, parameters.step_minutes)) is not None
    }


def image_of(observation: Observation, key: Lagged, vapour_band: str, step: float | None) -> NDArray | None:
    """Never the present radar, which is what is estimated."""
    if key == ("radar", 0):
        return None
    name = timelag.VISIBLE_BAND if key.name == "reflectance" else timelag.image_name(key.name, vapour_band)
    return lagged(observation, name, key.lag, step)


def admit_earlier_radar(observation: Observation) -> None:
    """An earlier scene's `reference` serves as its `radar`. Call this before any lag is read."""
    scenes = observation.past.scenes if observation.past else []
    for number, scene in enumerate(scenes):
        if name := next((each for each in ("radar", "reference") if each in scene.variables), None):
            rate_mm_h = scene.variables[name]
            if "dbz" in str(rate_mm_h.attrs.get("units")).lower():
                raise InputError(f"an earlier scene's {name} is in dBZ, and must be a rain rate in mm/h")
            # Before it is moved, which would blend a missing code into its neighbours.
            is_rate = (rate_mm_h >= 0) & (rate_mm_h < _CODE_FROM_MM_H)
            scenes[number] = scene.assign(radar=rate_mm_h.astype(np.float32).where(is_rate))
