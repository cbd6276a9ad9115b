"""What SCaMPR fitted, as tables and plots."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from hecore.algorithms.scampr.parameters import (
    CLOUD_TYPES,
    MOST_MM_H,
    PREDICTORS,
    Equation,
    ScamprParameters,
    Term,
)
from hecore.algorithms.scampr.training_sample import Matches, predict
from hecore.calibration.diagnostics import (
    BLUE,
    ORANGE,
    Row,
    draw_density,
    draw_distributions,
    say_why_empty,
    signed,
    spelled,
    tables,
)
from hecore.calibration.method import MICROWAVE, RADAR
from hecore.maps.outlines import CREDIT, outlines
from hecore.retrieval.calibration import DiagnosticTable
from hecore.retrieval.regions import WHOLE_AREA

_PALE, _GREY = "#f5d999", "#dddddd"
_KIND_COLOURS = {RADAR: ORANGE, MICROWAVE: "#56b4e9"}


def tables_of(fitted: ScamprParameters, matches: Matches, sensors: list[Row]) -> tuple[DiagnosticTable, ...]:
    return tables(
        {
            "Predictors chosen (in kelvin)": _predictors_chosen(fitted),
            "Classes that borrow a fit": _borrowers(matches, fitted),
            "Microwave sensors": sensors,
        }
    )


def _predictors_chosen(parameters: ScamprParameters) -> Iterator[Row]:
    """Each class's fit with every band."""
    for each in parameters.classes:
        best, *others = each.fits
        yield {
            "region": str(each.region),
            "cloud type": each.cloud_type,
            "reference": each.reference_kind,
            "matches": each.samples,
            "raining": each.raining,
            "it rains where": f"{in_words(best.discriminant)} ≥ {best.threshold:.4g}",
            "mm/h before the table": in_words(best.regression),
            "highest mm/h": round(best.table.y[-1], 1) if best.table else None,
            "fits for missing bands": len(others),
        }


def _borrowers(matches: Matches, parameters: ScamprParameters) -> Iterator[Row]:
    """The classes that have matches, but no fit of their own."""
    fitted = {(each.region, each.cloud_type) for each in parameters.classes}
    types, bands = len(CLOUD_TYPES), parameters.bands
    number = ((matches.region + 1) * types + matches.cloud_type)[matches.usable]
    counts = np.bincount(number)
    raining = np.bincount(number, matches.rate_mm_h[matches.usable] >= parameters.raining_mm_h)
    for at in np.flatnonzero(counts).tolist():
        region = parameters.tiling.region(at // types - 1) if at >= types else WHOLE_AREA
        cloud_type = CLOUD_TYPES[at % types]
        band = region if region.south is None else bands.region(int(bands.numbers(region.south + 1, 0)))
        lenders = [(where, kind) for kind in (cloud_type, "any") for where in (region, band, WHOLE_AREA)]
        lender = next(each for each in lenders if each in fitted)
        if lender != lenders[0]:
            yield {
                "region": str(region),
                "cloud type": cloud_type,
                "matches": int(counts[at]),
                "raining": int(raining[at]),
                "borrows from": f"{lender[0]}, {lender[1]}",
            }


def in_words(equation: Equation) -> str:
    """Such as `12.5 − 0.05 × T11.2 + 900 × (S + 20)^-1.5`."""
    return spelled(equation.intercept) + "".join(map(_term, equation.terms))


def _term(term: Term) -> str:
    name = term.predictor.replace("-", " − ")
    if law := term.power_law:
        return f"{signed(term.weight * law.alpha)} × ({name}{signed(law.gamma)})^{law.beta:.4g}"
    return f"{signed(term.weight)} × {f'({name})' if '−' in name else name}"


def draw(figure: Figure, sample: pd.DataFrame, parameters: ScamprParameters) -> None:
    estimate, reference = predict(sample, parameters), sample["reference"].to_numpy()
    known = np.isfinite(estimate)
    (density, shares), (chosen, classes) = figure.subplots(2, 2)
    _density(density, estimate[known], reference[known], parameters.raining_mm_h)
    draw_distributions(shares, {"reference": reference[known], "SCaMPR": estimate[known]})
    _predictors(chosen, parameters)
    _classes(classes, parameters)


def _density(axes: Axes, estimate: NDArray, reference: NDArray, raining_mm_h: float) -> None:
    both = (estimate >= raining_mm_h) & (reference >= raining_mm_h)
    edges = np.geomspace(raining_mm_h, MOST_MM_H, 31)
    draw_density(axes, reference[both].clip(max=MOST_MM_H), estimate[both], edges)
    if both.sum() > 2 and np.ptp(reference[both]) > 0:
        line = np.polynomial.Polynomial.fit(reference[both].astype(float), estimate[both], 1)
        axes.plot(edges, line(edges), "--", color="black", linewidth=1, label="least squares")
    axes.set(xscale="log", yscale="log", xlim=edges[[0, -1]], ylim=edges[[0, -1]])
    axes.set(title="Fitted matches where both rain", xlabel="reference (mm/h)", ylabel="SCaMPR (mm/h)")
    axes.legend(loc="upper left")


def _predictors(axes: Axes, parameters: ScamprParameters) -> None:
    best = [each.fits[0] for each in parameters.classes]
    detecting = Counter(term.predictor for fit in best for term in fit.discriminant.terms)
    rating = Counter((term.predictor, bool(term.power_law)) for fit in best for term in fit.regression.terms)
    at = np.arange(len(PREDICTORS))
    linear, laws = ([rating[name, is_law] for name in PREDICTORS] for is_law in (False, True))
    axes.barh(at - 0.2, [detecting[name] for name in PREDICTORS], 0.4, color=BLUE, label="rain or none")
    axes.barh(at + 0.2, linear, 0.4, color=ORANGE, label="rate")
    axes.barh(at + 0.2, laws, 0.4, left=linear, color=_PALE, label="rate, as a power law")
    axes.set_yticks(at, [name.replace("-", " − ") for name in PREDICTORS])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.invert_yaxis()
    axes.set(title="Predictors chosen", xlabel="classes")
    axes.legend(fontsize="small")


def _classes(axes: Axes, parameters: ScamprParameters) -> None:
    tiling = parameters.tiling
    own = [each for each in parameters.classes if tiling.number(each.region) is not None]
    if not own:
        axes.set_axis_off()
        say_why_empty(axes, "No region has a fit of its own")
        return
    height, width = 180 / tiling.rows, 360 / tiling.cols
    corners = np.array([(-180 if each.west is None else each.west, each.south) for each in own], float)
    # A disk over the Pacific is drawn in one piece.
    if np.ptp(corners[:, 0] % 360) < np.ptp(corners[:, 0]):
        corners[:, 0] %= 360
    strip = height / len(CLOUD_TYPES)
    for west, south in np.unique(corners, axis=0):
        axes.add_patch(Rectangle((west, south), width, height, color=_GREY, linewidth=0))
        axes.add_patch(Rectangle((west, south), width, height, fill=False, edgecolor="white", zorder=2))
    for each, (west, south) in zip(own, corners, strict=True):
        corner = west, south + strip * CLOUD_TYPES.index(each.cloud_type)
        axes.add_patch(Rectangle(corner, width, strip, color=_KIND_COLOURS[each.reference_kind], linewidth=0))
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0) + np.array([width, height])
    coasts = outlines((west, south, east, north), (east - west) / 400).coasts
    axes.add_collection(LineCollection(coasts, colors="black", linewidths=0.5, zorder=3))
    axes.set(xlim=(west, east), ylim=(south, north), title="Classes with a fit of their own", ylabel="°N")
    axes.set_xlabel(f"°E. From each region's bottom: {', '.join(CLOUD_TYPES)}\n{CREDIT}", fontsize="small")
    colours = _KIND_COLOURS | {"borrowed": _GREY}
    axes.legend(handles=[Patch(color=each, label=name) for name, each in colours.items()], fontsize="small")
