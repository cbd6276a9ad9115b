"""What a recalibration fitted, as tables and plots for an operator."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hecore.algorithms.hydro_estimator import parameters as he
from hecore.algorithms.hydro_estimator.fit_steps import EDGES_K, EDGES_Z, Cells, Law, unbiased_mm_h
from hecore.algorithms.hydro_estimator.parameters import HydroEstimatorParameters, RainCurve, Recalibration
from hecore.algorithms.hydro_estimator.recalibrated import equivalent_k, packed
from hecore.algorithms.hydro_estimator.training_sample import (
    LOWERING,
    UNFITTED,
    factor_input,
    lowering_k,
    predict,
    tops_k,
    window_k,
    z_of,
)
from hecore.calibration.diagnostics import BLUE, ORANGE, Row, draw_distributions, say_why_empty, tables
from hecore.calibration.distributions import HSS_AT_MM_H, distance_from_perfect, skill_of
from hecore.calibration.method import RAINING_MM_H, column
from hecore.errors import InputError
from hecore.retrieval.calibration import DiagnosticTable

# The paper's −58 °C.
WARM_FROM_K = 215.0


class Steps:
    """Each step's outcome, and the skill after it."""

    def __init__(self, tb_k: NDArray, reference_mm_h: NDArray) -> None:
        self._reference_mm_h = reference_mm_h
        self._tops = {
            f"colder than {WARM_FROM_K:g} K": tb_k < WARM_FROM_K,
            f"{WARM_FROM_K:g} K or warmer": tb_k >= WARM_FROM_K,
        }
        self.outcomes, self._scores = list[Row](), list[Row]()
        self._distances = dict[str, float]()

    def add(self, step: str, outcome: str, rate_mm_h: NDArray | None = None) -> None:
        if rate_mm_h is not None and np.isnan(rate_mm_h).any():
            return
        self.outcomes.append({"step": step, "outcome": outcome})
        for tops, chosen in self._tops.items():
            if rate_mm_h is not None and chosen.any():
                scores = self._scored(tops, rate_mm_h[chosen], self._reference_mm_h[chosen])
                self._scores.append({"step": step, "tops": tops} | scores)

    @property
    def scores(self) -> list[Row]:
        return sorted(self._scores, key=lambda row: list(self._tops).index(row["tops"]))

    def _scored(self, tops: str, rate_mm_h: NDArray, reference_mm_h: NDArray) -> Row:
        skill, before = skill_of(rate_mm_h, reference_mm_h), self._distances.get(tops)
        self._distances[tops] = distance_from_perfect(skill)
        scores = {
            f"HSS at {HSS_AT_MM_H:g} mm/h": skill.hss,
            "correlation": skill.correlation,
            "volume ratio": skill.volume_ratio,
            "RMSE": skill.rmse_mm_h,
            "skill added": None if before is None else before - self._distances[tops],
        }
        rounded = {name: None if score is None else round(score, 3) for name, score in scores.items()}
        return {"raining": skill.raining} | rounded


def tables_of(
    steps: Steps, odds: Mapping[int, Law], sample: pd.DataFrame, fitted: Recalibration
) -> tuple[DiagnosticTable, ...]:
    rows_by_title: dict[str, Iterable[Row]] = {
        "Steps": steps.outcomes,
        "Skill after each step, on the matches that it was fitted on": steps.scores,
        "Probability of rain by T and Z": _radii(odds, fitted.radius_km),
        "Curves": map(_curve_row, fitted.curves),
        "Boxes that borrow a curve": _borrowers(sample, fitted),
    }
    return tables(rows_by_title)


def _radii(odds: Mapping[int, Law], chosen_km: int | None) -> Iterator[Row]:
    for radius_km, law in odds.items():
        yield {
            "radius (km)": radius_km,
            "log odds at 235 K": round(law.level, 2),
            "per kelvin colder": round(law.per_k, 3),
            "per unit of Z": round(law.per_z, 2),
            "log loss": round(law.misfit, 4),
            "chosen": "yes" if radius_km == chosen_km else "",
        }


def _curve_row(curve: RainCurve) -> Row:
    return {
        "region": str(curve.region),
        "matches": curve.samples,
        "raining": curve.raining,
        "warmest top (K)": curve.warmest_k,
        "least Z": curve.least_z if curve.uses_z else None,
        "K per Z": curve.k_per_z,
        "highest mm/h": round(curve.rate_mm_h_by_k.y[0], 1),
    }


def _borrowers(sample: pd.DataFrame, fitted: Recalibration) -> Iterator[Row]:
    """The boxes that have matches, but no curve of their own."""
    box, choices = he.BOXES.numbers(column(sample, "lat"), column(sample, "lon")), packed(fitted)
    counts = np.bincount(box[box >= 0])
    raining = np.bincount(box[box >= 0], column(sample, "reference")[box >= 0] >= RAINING_MM_H)
    for number in np.flatnonzero(counts).tolist():
        if choices.is_borrowed[number]:
            yield {
                "region": str(he.BOXES.region(number)),
                "matches": int(counts[number]),
                "raining": int(raining[number]),
                "borrows from": str(fitted.curves[choices.curve_of[number]].region),
            }


# The paper's diagnostics: the probability of rain and the rate by T and Z, and the errors by each correction.

_LEAST_IN_CELL, _STEPS = 10, 10
_CORRECTIONS = {
    he.PW: ("3. Precipitable water", "mm"),
    he.RH: ("3. Relative humidity", "%"),
    LOWERING: ("4. Equilibrium level", "what the warm-top rule takes off (K)"),
    he.UPSLOPE: ("5. Orography", "upslope wind (m/s)"),
    he.WARMING: ("6. Growth", "change of T along the motion (K/h)"),
}


def draw(figure: Figure, sample: pd.DataFrame, parameters: HydroEstimatorParameters) -> None:
    if (fitted := parameters.fitted) is None:
        raise InputError("these Hydro-Estimator parameters hold nothing fitted to draw")
    some = sample[~np.isnan(window_k(sample) + z_of(sample, fitted.radius_km))]
    top_k = tops_k(window_k(some), fitted.lowering_share * lowering_k(some, parameters.adjustments))
    if fitted.keeps_pattern:
        top_k = equivalent_k(column(some, UNFITTED))
    z, reference_mm_h = z_of(some, fitted.radius_km), column(some, "reference")
    chance, rate, curves, shares, *rest = figure.subplots(3, 3).ravel()
    _by_t_and_z(chance, rate, Cells.of(top_k, z, reference_mm_h), fitted.whole_area, fitted.radius_km)
    _curves(curves, top_k, z, reference_mm_h, fitted)
    if fitted.keeps_pattern:
        for axes in (chance, rate, curves):
            axes.set_xlabel("the defaults' rate, as a temperature (K)")
    fitted_mm_h = predict(some, parameters)
    estimates = {"recalibrated": fitted_mm_h, "defaults": column(some, UNFITTED)}
    draw_distributions(shares, {"reference": reference_mm_h} | estimates)
    for axes, (name, (title, label)) in zip(rest, _CORRECTIONS.items(), strict=True):
        neutral = fitted.with_changes(
            **({he.FACTORS[name]: None} if name in he.FACTORS else {"lowering_share": 0})
        )
        is_fitted = neutral != fitted
        values = lowering_k(some, parameters.adjustments) if name == LOWERING else factor_input(some, name)
        before = predict(some, parameters.with_changes(fitted=neutral)) if is_fitted else fitted_mm_h
        axes.set_title(title + ("" if is_fitted else ": neutral"))
        if _errors(axes, values, before, reference_mm_h, window_k(some)):
            if curve := fitted.factors.get(name):
                axes.plot(curve.x, curve.y, color="black", label="fitted factor")
            axes.set(xlabel=label, ylabel="reference / rate without it", ylim=(0, None))
            axes.legend(fontsize="small")


def _by_t_and_z(chance: Axes, rate: Axes, cells: Cells, curve: RainCurve, radius_km: int | None) -> None:
    count = np.where(cells.matches >= _LEAST_IN_CELL, cells.matches, np.nan)
    panels = (
        (chance, "1. Probability of rain", cells.raining / count, {"vmin": 0, "vmax": 1}),
        (rate, "2. Mean rate (mm/h)", (cells.rain_mm_h / count).clip(0.05), {"norm": LogNorm(0.05, 30)}),
    )
    for axes, title, values, scale in panels:
        axes.figure.colorbar(axes.pcolormesh(EDGES_K, EDGES_Z, values.T, **scale), ax=axes)
        corner_k, corner_z = curve.warmest_k, curve.least_z
        axes.plot([EDGES_K[0], corner_k, corner_k], [corner_z, corner_z, EDGES_Z[-1]], color=ORANGE)
        axes.set(title=title, xlim=(185, EDGES_K[-1]), xlabel="T (K); the line bounds the raining area")
        axes.set_ylabel(f"Z within {radius_km} km" if radius_km else "Z is not used")


def _curves(axes: Axes, top_k: NDArray, z: NDArray, reference_mm_h: NDArray, fitted: Recalibration) -> None:
    whole = fitted.whole_area
    inside = (top_k < whole.warmest_k) & (z >= whole.least_z)
    kelvin = top_k[inside] - whole.k_per_z * z[inside]
    count, edges = np.histogram(kelvin, 25)
    rain, _ = np.histogram(kelvin, 25, weights=reference_mm_h[inside])
    shown = (count >= _LEAST_IN_CELL) & (rain > 0)
    middles = (edges[:-1] + edges[1:]) / 2
    axes.plot(middles[shown], rain[shown] / count[shown], "o", color="black", ms=3, label="reference's mean")
    for number, curve in enumerate(each for each in fitted.curves if each.west is not None):
        table = curve.rate_mm_h_by_k
        axes.plot(table.x, table.y, color="0.75", lw=0.7, zorder=1, label=None if number else "boxes")
    axes.plot(whole.rate_mm_h_by_k.x, whole.rate_mm_h_by_k.y, color=BLUE, label="whole area")
    axes.set(title="2. Rate in the raining area", yscale="log", ylim=(0.05, he.MOST_MM_H), ylabel="mm/h")
    axes.set_xlabel(f"T − {whole.k_per_z:.3g} Z (K)")
    axes.legend(fontsize="small")


def _errors(axes: Axes, values: NDArray, rate_mm_h: NDArray, reference_mm_h: NDArray, tb_k: NDArray) -> bool:
    """Whether there was anything to draw."""
    used = (rate_mm_h > 0) & ~np.isnan(values)
    if used.sum() < _STEPS * _LEAST_IN_CELL or np.ptp(values[used]) == 0:
        axes.set(xticks=[], yticks=[])
        say_why_empty(axes, "absent from the sample, or constant")
        return False
    values, reference_mm_h, is_cold = values[used], reference_mm_h[used], tb_k[used] < WARM_FROM_K
    expected_mm_h = unbiased_mm_h(rate_mm_h[used], reference_mm_h)
    step = np.searchsorted(np.quantile(values, np.arange(1, _STEPS) / _STEPS), values)
    for tops, chosen, colour in (("colder", is_cold, BLUE), ("warmer", ~is_cold, ORANGE)):
        summed = np.ones(values.size), values, reference_mm_h, expected_mm_h
        sums = np.array([np.bincount(step[chosen], each[chosen], _STEPS) for each in summed])
        count, total, observed, expected = sums[:, sums[0] >= _LEAST_IN_CELL]
        label = f"{tops} than {WARM_FROM_K:g} K"
        axes.plot(total / count, observed / expected, "o", color=colour, label=label)
    axes.axhline(1, color="0.75", zorder=1)
    return True
