"""From a sample to a recalibration, a step at a time."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.hydro_estimator import parameters as he
from hecore.algorithms.hydro_estimator.diagnostics import Steps, draw, tables_of
from hecore.algorithms.hydro_estimator.fit_steps import (
    BLOCKS,
    EDGES_K,
    Cells,
    Errors,
    Law,
    Unsupported,
    blocks_of,
    factor_curve,
    lowering_share,
    rain_curve,
)
from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters, RainCurve, Recalibration
from hecore.algorithms.hydro_estimator.recalibrated import curve_rates_mm_h, equivalent_k, factor_of
from hecore.algorithms.hydro_estimator.training_sample import (
    STEP,
    UNFITTED,
    columns,
    factor_input,
    lowering_k,
    predict,
    tops_k,
    training_sample,
    window_k,
    z_of,
)
from hecore.calibration.distributions import skill_of
from hecore.calibration.method import LEAST_RAINING, RAINING_MM_H, Fit, Method, column
from hecore.errors import InputError
from hecore.formats.image import WINDOW_BANDS
from hecore.retrieval.parameters import Curve

# For each factor: whether it rises with its input, the least range that is worth a fit (ours), and its name.
_FACTOR_RULES = {
    he.PW: (True, 2.0, "precipitable water"),
    he.RH: (True, 3.0, "relative humidity"),
    he.UPSLOPE: (True, 0.02, "upslope wind"),
    he.WARMING: (False, 1.0, "change since an earlier scan"),
}


def fit(sample: pd.DataFrame, parameters: HydroEstimatorParameters) -> Fit:
    """What `parameters` have fitted is replaced."""
    sample = _usable(sample)
    block = blocks_of(sample["time"], column(sample, "reference"))
    radius_km, odds = best_radius_km(sample, block)
    whole = _WholeArea(sample, parameters, radius_km, block)
    steps = Steps(whole.tb_k, whole.reference_mm_h)
    steps.add("0 defaults", "as matched", column(sample, UNFITTED))
    how = "fitted" if odds else "fitted on T alone: the sample has no Z"
    if whole.fitted.keeps_pattern:
        how = "fitted on the defaults' pattern, which beats T and Z on every block left out"
    steps.add("1 rain or none", how, whole.flat())
    steps.add("2 rate", how, whole.rate_mm_h)
    corrections: dict[str, Callable[[], dict[str, Any]]] = {
        "3 PW": partial(whole.factor_by, he.PW),
        "3 RH": partial(whole.factor_by, he.RH),
        "4 equilibrium level": whole.lowering,
        "5 orography": partial(whole.factor_by, he.UPSLOPE),
        "6 growth": whole.growth,
    }
    for name, correction in corrections.items():
        try:
            whole.take(correction())
        except Unsupported as cause:
            steps.add(name, str(cause))
        else:
            steps.add(name, "fitted", whole.rate_mm_h)
    regional = tuple(regional_curves(sample, whole.top_k, whole.z, whole.factor, whole.fitted.whole_area))
    fitted = whole.fitted.with_changes(curves=(*whole.fitted.curves, *regional))
    result = parameters.with_changes(fitted=fitted)
    if regional:
        steps.add("boxes", "fitted", predict(sample, result))
    else:
        steps.add("boxes", f"skipped: no region has positions for {LEAST_RAINING} raining matches")
    return Fit(result, tables_of(steps, odds, sample, fitted))


METHOD = Method("he", columns, training_sample, fit, predict, draw, usual_interval=timedelta(days=1), lags=1)


class _WholeArea:
    """The fit so far. After each correction the curve is fitted again, so the volume is always kept."""

    def __init__(
        self, sample: pd.DataFrame, start: HydroEstimatorParameters, radius_km: int | None, block: NDArray
    ) -> None:
        self._sample, self._settings = sample, dict[str, Any](radius_km=radius_km)
        self.tb_k, self.z = window_k(sample), z_of(sample, radius_km)
        self.reference_mm_h = column(sample, "reference")
        self._lowering_k = lowering_k(sample, start.adjustments)
        self._block = block
        self.top_k, self.factor = tops_k(self.tb_k, 0), np.ones(len(sample), np.float32)
        pattern_k = tops_k(equivalent_k(unfitted_mm_h := column(sample, UNFITTED)), 0)
        pattern_k[np.isnan(unfitted_mm_h)] = np.nan
        # A pattern made with the climatology is not the one that GFS will give.
        if not np.isnan(column(sample, he.PW)).all() and pattern_is_better(
            pattern_k, self.top_k, self.z, self.reference_mm_h, block
        ):
            self._settings, self.top_k, self.z = {"keeps_pattern": True}, pattern_k, 0 * self.z
        self._refit()

    def take(self, changes: dict[str, Any]) -> None:
        self._settings |= changes
        trial = self.fitted.with_changes(**changes)
        if trial.lowering_share:
            self.top_k = tops_k(self.tb_k, trial.lowering_share * self._lowering_k)
        self.factor[:] = factor_of({name: factor_input(self._sample, name) for name in trial.factors}, trial)
        self._refit()

    def flat(self) -> NDArray:
        """One rate throughout the raining area."""
        curve = self.fitted.whole_area
        inside = (self.top_k < curve.warmest_k) & (self.z >= curve.least_z)
        return inside * np.float32(self.reference_mm_h.sum(dtype=float) / inside.sum())

    def factor_by(self, name: str) -> dict[str, Any]:
        rises, least_range, what = _FACTOR_RULES[name]
        values = factor_input(self._sample, name)
        curve = factor_curve(values, self._errors(), rises=rises, least_range=least_range, what=what)
        return {he.FACTORS[name]: curve}

    def lowering(self) -> dict[str, Any]:
        if not self._lowering_k.any() and np.isnan(column(self._sample, "t_el")).all():
            raise Unsupported("skipped: the sample has no equilibrium level")
        if self.fitted.keeps_pattern:
            raise Unsupported("skipped: the defaults' pattern has its own")
        kelvin = self.top_k - self.fitted.whole_area.k_per_z * self.z
        return {"lowering_share": lowering_share(kelvin, self._lowering_k, self.factor, self._errors())}

    def growth(self) -> dict[str, Any]:
        steps = pd.Series(column(self._sample, STEP)).round(1)
        usual = steps[(steps > 0) & (steps <= 180)].mode()
        return self.factor_by(he.WARMING) | {
            "step_minutes": round(float(usual[0]), 1) if len(usual) else None
        }

    def _errors(self) -> Errors:
        return Errors(self.rate_mm_h, self.reference_mm_h, self._block)

    def _refit(self) -> None:
        curve, _ = rain_curve(self.top_k, self.z, self.reference_mm_h, self.factor)
        self.fitted = Recalibration.model_validate(self._settings | {"curves": (curve,)})
        self.rate_mm_h = curve_rates_mm_h(self.top_k, self.z, curve) * self.factor


def _usable(sample: pd.DataFrame) -> pd.DataFrame:
    """The rows that have T and, if most of the raining ones do, Z."""
    tb_k, raining = window_k(sample), column(sample, "reference") >= RAINING_MM_H
    if not (usable := ~np.isnan(tb_k)).any():
        raise InputError(f"the sample lacks the window temperature: a column {' or '.join(WINDOW_BANDS)}")
    for radius_km in he.RADII_KM:
        has_z = usable & ~np.isnan(z_of(sample, radius_km))
        if (has_z & raining).sum() >= max(LEAST_RAINING, (usable & raining).sum() / 2):
            usable = has_z
    if (wet := int((usable & raining & (tb_k < EDGES_K[-1])).sum())) < LEAST_RAINING:
        raise InputError(
            f"only {wet:,} matches with a top colder than {EDGES_K[-1]:g} K are raining "
            f"({RAINING_MM_H:g} mm/h or more), and the Hydro-Estimator needs {LEAST_RAINING}"
        )
    if raining[usable].all():
        raise InputError(
            f"all {usable.sum():,} matches are raining: a fit needs dry ones, to learn where rain stops"
        )
    if np.ptp(tb_k[usable]) < 1:
        raise InputError("the window temperature is constant: the Hydro-Estimator cannot be fitted")
    return sample if usable.all() else sample[usable]


# The *pattern* is the unfitted algorithm's rate. Does it place the rain better than a fit on T and Z can?

# Ours.
_MOST_TRIED = 200_000


def pattern_is_better(
    pattern_k: NDArray, top_k: NDArray, z: NDArray, reference_mm_h: NDArray, block: NDArray
) -> bool:
    """It must have the higher correlation on every block left out. `pattern_k` is its rates' `equivalent_k`."""
    raining = reference_mm_h >= RAINING_MM_H
    if np.isnan(pattern_k).any() or (raining & (pattern_k < EDGES_K[-1])).sum() < LEAST_RAINING:
        return False
    drawn = np.random.default_rng(0).random(block.size, np.float32) < _MOST_TRIED / block.size

    def correlation(kelvin: NDArray, z: NDArray, held: NDArray, rest: NDArray) -> float:
        if not (raining[rest] & (kelvin[rest] < EDGES_K[-1])).any() or raining[rest].all() or not held.any():
            return 0.0
        curve, _ = rain_curve(kelvin[rest], z[rest], reference_mm_h[rest], np.ones(rest.sum(), np.float32))
        rate_mm_h = curve_rates_mm_h(kelvin[held], z[held], curve)
        return skill_of(rate_mm_h, reference_mm_h[held]).correlation or 0.0

    splits = ((drawn & (block == number), drawn & (block != number)) for number in range(BLOCKS))
    return all(correlation(pattern_k, 0 * z, *rows) > correlation(top_k, z, *rows) for rows in splits)


# The radius whose Z best tells the probability of rain.


def best_radius_km(sample: pd.DataFrame, block: NDArray) -> tuple[int | None, dict[int, Law]]:
    """With each radius's odds of rain. None if the sample has no Z.

    The widest, which is the defaults' for a cold storm, stays unless the best beats it on every block left out.
    """
    tb_k, reference_mm_h = window_k(sample), column(sample, "reference")
    blocks = [block == number for number in range(BLOCKS)]
    tables = {
        radius_km: np.array([Cells.of(tb_k[rows], z[rows], reference_mm_h[rows]) for rows in blocks])
        for radius_km in he.RADII_KM
        if not np.isnan(z := z_of(sample, radius_km)).any()
    }
    odds = {radius_km: Cells(*each.sum(axis=0)).odds_of_rain() for radius_km, each in tables.items()}
    if not odds:
        return None, odds
    best, widest = min(odds, key=lambda radius_km: odds[radius_km].misfit), max(odds)
    if best != widest and odds[best].per_z > 0 and (_losses(tables[best]) < _losses(tables[widest])).all():
        return best, odds
    return widest, odds


def _losses(tables: NDArray) -> NDArray:
    """Of each block, under the odds that the others give."""
    whole = tables.sum(axis=0)
    return np.array([Cells(*held).log_loss(Cells(*(whole - held)).odds_of_rain()) for held in tables])


# Curves for the latitude bands and boxes that have rain enough of their own.

# Ours. Tops this much colder than a curve's end are weather that its region has not seen.
_UNSEEN_K = 5.0


def regional_curves(
    sample: pd.DataFrame, top_k: NDArray, z: NDArray, factor: NDArray, whole: RainCurve
) -> Iterator[RainCurve]:
    """A region that has no dry match, or whose tops tell nothing of its rain, borrows too."""
    lat, lon, reference_mm_h = (column(sample, name) for name in ("lat", "lon", "reference"))
    raining = reference_mm_h >= RAINING_MM_H
    for tiling in (he.BANDS, he.BOXES):
        numbers = tiling.numbers(lat, lon).astype(np.int16)
        order = np.argsort(numbers, kind="stable")
        starts = np.searchsorted(numbers[order], np.arange(tiling.rows * tiling.cols + 1))
        for number in np.flatnonzero(np.diff(starts) > LEAST_RAINING).tolist():
            rows = order[starts[number] : starts[number + 1]]
            wet = raining[rows]
            if wet.sum() < LEAST_RAINING or wet.all() or not (top_k[rows][wet] < EDGES_K[-1]).any():
                continue
            curve, area = rain_curve(top_k[rows], z[rows], reference_mm_h[rows], factor[rows])
            if area.hss > 0:
                yield _extended(curve, whole).with_changes(**tiling.region(number)._asdict())


def _extended(curve: RainCurve, whole: RainCurve) -> RainCurve:
    """Past its own end it follows the whole area's, so that days of drizzle do not cap a region's next storm."""
    own, wider = curve.rate_mm_h_by_k, whole.rate_mm_h_by_k
    # The two weigh Z differently. They are compared at a core's Z of 1.
    knots = zip((round(x + whole.k_per_z - curve.k_per_z, 2) for x in wider.x), wider.y, strict=True)
    if not (colder := [(x, y) for x, y in knots if x < own.x[0] - _UNSEEN_K and y > own.y[0]]):
        return curve
    x, y = zip(*colder, strict=True)
    return curve.with_changes(rate_mm_h_by_k=Curve(x=(*x, *own.x), y=(*y, *own.y)))
