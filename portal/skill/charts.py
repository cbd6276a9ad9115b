"""The validation page's charts as SVG, coloured by the classes of charts.css so that they follow the theme."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from django.utils.html import format_html, format_html_join
from django.utils.safestring import SafeString

from db.scores import Scores
from hecore.maps.outlines import outlines
from hecore.validation.scores import BOX_DEG, JOINT_EDGES
from portal.labels import latitude, longitude
from portal.skill import names
from portal.skill.names import Edges, around, region

# About a phone's width in pixels, so that text keeps its size there.
WIDTH = 340
Point = tuple[float, float]
Ticks = Iterable[tuple[float, str]]
_MARKERS = (
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-3.6-3.6h7.2v7.2h-7.2z",
    "m0-5 4.8 8.5h-9.6z",
    "m0-5 5 5-5 5-5-5z",
    "m0 5 4.8-8.5h-9.6z",
)


class Drawing:
    """A frame with two linear axes. All text is escaped."""

    def __init__(
        self, across: Point, up: Point, height: float, *, left: float = 36, bottom: float = 24
    ) -> None:
        """`across` and `up` are the values at the ends of the axes. The rest are in the drawing's own units."""
        self._across, self._up, self._height = across, up, height
        self.left, self.right, self.top, self.bottom = left, WIDTH - 18, 10, height - bottom
        self._parts: list[SafeString] = []

    def x(self, value: float) -> float:
        low, high = self._across
        return self.left + (value - low) / (high - low) * (self.right - self.left)

    def y(self, value: float) -> float:
        low, high = self._up
        return self.bottom - (value - low) / (high - low) * (self.bottom - self.top)

    def add(self, tag: str, kind: str, tip: str = "", text: str = "", **attributes: float | str) -> None:
        spelled = (
            (name, value if isinstance(value, str) else f"{value:.1f}") for name, value in attributes.items()
        )
        inside = format_html("<title>{}</title>", tip) if tip else text
        listed = format_html_join("", ' {}="{}"', spelled)
        self._parts.append(format_html('<{0} class="{1}"{2}>{3}</{0}>', tag, kind, listed, inside))

    def lines(self, kind: str, runs: Iterable[Iterable[Sequence[float]]]) -> None:
        path = "".join("M" + " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in run) for run in runs)
        if path:
            self.add("path", kind, d=path)

    def cell(self, kind: str, low: Point, high: Point, tip: str = "") -> None:
        left, top = self.x(low[0]), self.y(high[1])
        self.add("rect", kind, tip, x=left, y=top, width=self.x(high[0]) - left, height=self.y(low[1]) - top)

    def marker(self, series: int, at: Point, tip: str, *, hollow: bool) -> None:
        """Each series has a shape as well as a colour."""
        kind = f"marker {series_class(series)}{' hollow' * hollow}"
        self.add(
            "path", kind, tip, d=f"M{self.x(at[0]):.1f},{self.y(at[1]):.1f}{_MARKERS[series % len(_MARKERS)]}"
        )

    def axes(self, across: Ticks, up: Ticks, *, grid: bool = True) -> None:
        for value, label in across:
            self.add("path", "axis", d=f"M{self.x(value):.1f},{self.bottom:.1f}v4")
            self.add("text", "middle", text=label, x=self.x(value), y=self.bottom + 16)
        for value, label in up:
            reach = f"H{self.right}" if grid else "h-4"
            self.add("path", "grid" if grid else "axis", d=f"M{self.left},{self.y(value):.1f}{reach}")
            self.add("text", "end", text=label, x=self.left - 6, y=self.y(value) + 3.5)
        self.add("path", "axis", d=f"M{self.left},{self.bottom:.1f}H{self.right}")

    def titles(self, across: str, up: str) -> None:
        self.add("text", "middle name", text=across, x=(self.left + self.right) / 2, y=self._height - 5)
        turn = f"translate(11 {(self.top + self.bottom) / 2:.0f}) rotate(-90)"
        self.add("text", "middle name", text=up, transform=turn)

    def svg(self, description: str) -> SafeString:
        return format_html(
            '<svg class="chart" viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>',
            WIDTH,
            round(self._height),
            description,
            format_html_join("", "{}", zip(self._parts)),
        )


def series_class(series: int) -> str:
    return f"series-{series % len(_MARKERS)}"


def key(series: int, label: str) -> dict[str, str]:
    """An entry of a legend."""
    return {"kind": series_class(series), "shape": _MARKERS[series % len(_MARKERS)], "label": label}


def round_ticks(low: float, high: float) -> list[float]:
    """Up to six round values, whose first and last hold the range."""
    power = 10.0 ** math.floor(math.log10((high - low) / 4))
    step = next(size * power for size in (1, 2, 2.5, 5, 10) if 4 * size * power >= high - low)
    return [step * count for count in range(math.floor(low / step), math.ceil(high / step - 1e-9) + 1)]


# Scores by 10° box, over the coastlines.

_LEFT = 40
_INNER_WIDTH = WIDTH - 18 - _LEFT
# A narrower box has no room for its number.
_LEAST_LABELLED = 26


class Scale(NamedTuple):
    title: str
    score: str
    edges: tuple[float, ...]
    kinds: tuple[str, ...]


_SCALES = (
    Scale(
        "Finding the rain (CSI)", "csi", (0.1, 0.2, 0.3, 0.4, 0.5, 0.7), tuple(f"shade-{n}" for n in range(7))
    ),
    Scale(
        "Too dry or too wet (volume ratio)",
        "volume_ratio",
        (0.5, 0.8, 1.2, 2),
        ("driest", "dry", "even", "wet", "wettest"),
    ),
)


def box_maps(rows: list[Scores]) -> list[dict]:
    return [
        {
            "title": scale.title,
            "svg": _map(rows, scale),
            "scale": zip(
                scale.kinds, [f"<{scale.edges[0]:g}", *(f"{edge:g}+" for edge in scale.edges)], strict=True
            ),
        }
        for scale in (_SCALES if rows else ())
    ]


def _map(rows: list[Scores], scale: Scale) -> str:
    corners = [(row["west"], row["south"]) for row in rows]
    west, south, east, north = frame = _frame(around(corners))
    per_deg = _INNER_WIDTH / (east - west)
    drawing = Drawing((west, east), (south, north), (north - south) * per_deg + 34, left=_LEFT)
    drawing.cell("sea", (west, south), (east, north))
    land, coasts = _outlines(frame)
    drawing.lines("land", land)
    labels = []
    for row, corner in zip(rows, corners, strict=True):
        left, bottom, value = west + (corner[0] - west) % 360, corner[1], row[scale.score]
        low, high = (left, bottom), (left + BOX_DEG, bottom + BOX_DEG)
        if row["small_sample"] or value is None:
            drawing.cell("cell small", low, high, f"{region([corner])}: too little rain for a score")
            drawing.lines("cross", [[low, high], [(low[0], high[1]), (high[0], low[1])]])
        else:
            kind = scale.kinds[bisect_right(scale.edges, value)]
            drawing.cell(f"cell {kind}", low, high, f"{region([corner])}: {value:.2f}")
            labels.append((left + BOX_DEG / 2, bottom + BOX_DEG / 2, f"{value:.{2 if value < 10 else 0}f}"))
    drawing.lines("halo", coasts)
    drawing.lines("coast", coasts)
    for lon, lat, label in labels if BOX_DEG * per_deg >= _LEAST_LABELLED else []:
        drawing.add("text", "middle value", text=label, x=drawing.x(lon), y=drawing.y(lat) + 4)
    every = BOX_DEG * math.ceil((east - west) / BOX_DEG / 6)
    drawing.axes(
        [(lon, longitude(lon)) for lon in range(west, east + 1) if lon % every == 0],
        [(lat, latitude(lat)) for lat in range(south, north + 1) if lat % every == 0],
        grid=False,
    )
    return drawing.svg(f"Map of {region(corners)}. {scale.title}. The table below has the values.")


def _frame(edges: Edges) -> Edges:
    """With a margin, and no taller than it is wide."""
    west, south, east, north = edges
    south, north = max(south - 5, -90), min(north + 5, 90)
    margin = min(max(5, (round(1.3 * (north - south)) - (east - west)) // 2), (360 - (east - west)) // 2)
    return west - margin, south, east + margin, north


@lru_cache(maxsize=32)
def _outlines(frame: Edges) -> tuple[list, list]:
    """Rings of land and lines of coast, pressed into the frame."""
    found = outlines(frame, max((frame[2] - frame[0]) / _INNER_WIDTH, 0.3))
    land, coasts = (
        [np.clip(shape, frame[:2], frame[2:]).tolist() for shape in shapes]
        for shapes in (found.land, found.coasts)
    )
    return land, coasts


# The density of pairs, by class of estimate and of reference.

SHADES = 7
_POWERS = ("1", "10", "100", "1k", "10k", "100k", "1M", "10M", "100M", "1G")


def density_chart(counts: list[list[int]], units: str) -> dict:
    """Each shade is a power of ten. The dry corner would hide the rest, so it does not set the scale."""
    size = len(JOINT_EDGES)
    cells = [(row, column, n) for row, each in enumerate(counts) for column, n in enumerate(each) if n]
    digits = max((len(str(n)) for row, column, n in cells if row or column), default=1)
    skipped = min(max(digits - SHADES, 0), len(_POWERS) - SHADES)
    used = min(digits - skipped, SHADES)
    shades = [round(level * (SHADES - 1) / max(used - 1, 1)) for level in range(used)]
    drawing = Drawing((0, size), (0, size), 326, left=44, bottom=40)
    for row, column, n in cells:
        level = min(max(len(str(n)) - 1 - skipped, 0), used - 1)
        tip = f"Estimate {class_name(row)}, reference {class_name(column)} {units}: {n:,}"
        drawing.cell(f"cell shade-{shades[level]}", (column, row), (column + 1, row + 1), tip)
    ticks = [(at, f"{edge:g}") for at, edge in enumerate(JOINT_EDGES) if edge in (0, 0.2, 1, 3, 10, 30, 100)]
    drawing.axes(ticks, ticks, grid=False)
    drawing.lines("axis", [[(0, 0), (0, size), (size, size), (size, 0)]])
    drawing.lines("halo", [[(0, 0), (size, size)]])
    drawing.lines("guide", [[(0, 0), (size, size)]])
    drawing.titles(f"Reference, {units}", f"Estimate, {units}")
    wet = sum(n for row, column, n in cells if row or column)
    above, below = (sum(n for row, column, n in cells if sign * (row - column) > 0) for sign in (1, -1))
    summary = f"No pair has {JOINT_EDGES[1]:g} {units} or more."
    if wet:
        summary = (
            f"Of the {wet:,} pairs with {JOINT_EDGES[1]:g} {units} or more on either side, the estimate is in a "
            f"higher class in {above / wet:.0%} and in a lower one in {below / wet:.0%}."
        )
    return {
        "svg": drawing.svg(f"Density of estimate against reference. {summary}"),
        "summary": summary,
        "scale": [
            (f"shade-{shade}", f"{_POWERS[level and level + skipped]}+") for level, shade in enumerate(shades)
        ],
        "classes": [class_name(at) for at in range(size)],
        "rows": [(class_name(at), row) for at, row in enumerate(counts)],
    }


def class_name(at: int) -> str:
    edges = [f"{edge:g}" for edge in JOINT_EDGES[at : at + 2]]
    return "\N{EN DASH}".join(edges) if len(edges) == 2 else f"{edges[0]}+"


# Scores through time. A line stops where a step has no score.

# Beyond this, markers would hide the line.
_MOST_MARKED = 40


def history_charts(rows: list[Scores], step: str, units: str) -> list[dict]:
    panels = (
        ("Finding the rain", {"pod": "Caught (POD)", "far": "False alarms (FAR)", "csi": "CSI"}, None),
        ("Amount, over the reference\N{RIGHT SINGLE QUOTATION MARK}s", {"volume_ratio": "Volume ratio"}, 1),
        ("Pattern", {"correlation": "Correlation", "hss": "Heidke skill (HSS)"}, None),
        (f"Error, {units}", {"rmse": "RMSE", "bias": "Bias"}, 0),
    )
    return [
        {
            "title": title,
            "svg": _panel(rows, lines, step, ideal),
            "legend": [key(series, label) for series, label in enumerate(lines.values())],
        }
        for title, lines, ideal in panels
    ]


def _panel(rows: list[Scores], lines: dict[str, str], step: str, ideal: float | None) -> str:
    values = [row[name] for row in rows for name in lines if row.get(name) is not None]
    ticks = round_ticks(min([0, *values]), max([1 if ideal is None else ideal + 0.01, *values]))
    drawing = Drawing((-0.5, len(rows) - 0.5), (ticks[0], ticks[-1]), 160)
    spelling = "%d %b" if step == "day" else "%H:%M" if len(rows) <= 24 else "%d %b %Hh"
    spelling = "%b %Y" if len(rows) > 300 else spelling
    every = math.ceil(len(rows) / (4 if len(rows) > 24 else 6))
    labels = [(at, rows[at]["step"].strftime(spelling)) for at in range(0, len(rows), every)]
    for at in (at for at, row in enumerate(rows) if not row["n"]):
        drawing.cell("gap", (at - 0.5, ticks[0]), (at + 0.5, ticks[-1]))
    drawing.axes(labels, [(tick, f"{tick:g}") for tick in ticks])
    if ideal is not None:
        drawing.lines("guide", [[(-0.5, ideal), (len(rows) - 0.5, ideal)]])
    for series, (name, label) in enumerate(lines.items()):
        points = [(at, row.get(name)) for at, row in enumerate(rows)]
        for has_scores, members in groupby(points, key=lambda point: point[1] is not None):
            run = [(at, rows[at][name]) for at, _ in members] if has_scores else []
            drawing.lines(f"trace {series_class(series)}", [run] if len(run) > 1 else [])
            for at, value in run:
                if len(rows) <= _MOST_MARKED or len(run) == 1 or rows[at]["small_sample"]:
                    tip = f"{rows[at]['step']:%Y-%m-%d %H:%M} UTC: {label} {value:.2f}"
                    drawing.marker(series, (at, value), tip, hollow=rows[at]["small_sample"])
    return drawing.svg(f"{', '.join(lines.values())} by {step}. The table below has the values.")


# The performance diagram (Roebber 2009, Wea. Forecasting 24, 601-608).


def performance_chart(rows: list[Scores], chosen: str, units: str) -> dict:
    """A line for each algorithm, through its thresholds. Those of the chosen one are named."""
    drawing = Drawing((0, 1), (0, 1), 326, left=44, bottom=40)
    ticks = [(tenths / 10, f"{tenths / 10:g}") for tenths in range(0, 11, 2)]
    drawing.axes(ticks, ticks, grid=False)
    drawing.lines("axis", [[(0, 0), (0, 1), (1, 1), (1, 0)]])
    for csi in (0.1, 0.2, 0.4, 0.6, 0.8):
        curve = [(success, 1 / (1 / csi + 1 - 1 / success)) for success in np.geomspace(csi, 1, 40)]
        drawing.lines("grid", [curve])
        drawing.add("text", "end", text=f"CSI {csi:g}", x=drawing.right - 3, y=drawing.y(csi) + 11)
    drawing.lines("guide", [[(0, 0), (1, 1)]])
    drawing.titles("Right when it shows rain (1 \N{MINUS SIGN} FAR)", "Rain caught (POD)")
    algorithms = list(dict.fromkeys(row["algorithm"] for row in rows))
    for series, algorithm in enumerate(algorithms):
        defined = [
            row for row in rows if row["algorithm"] == algorithm and None not in (row["pod"], row["far"])
        ]
        points = [(1 - row["far"], row["pod"]) for row in defined]
        drawing.lines(f"trace {series_class(series)}", [points] if points else [])
        for row, point in zip(defined, points, strict=True):
            tip = f"{names.algorithm_title(algorithm)}, {row['threshold']:g} {units}: CSI {row['csi']:.2f}"
            drawing.marker(series, point, tip, hollow=row["small_sample"])
    named: list[tuple[float, float]] = []
    for row in rows:
        if row["algorithm"] == chosen and None not in (row["pod"], row["far"]):
            x, y = drawing.x(1 - row["far"]) - 6, max(drawing.y(row["pod"]) - 6, 9)
            if all(abs(x - other_x) > 18 or abs(y - other_y) > 11 for other_x, other_y in named):
                named.append((x, y))
                drawing.add("text", "end value", text=f"{row['threshold']:g}", x=x, y=y)
    return {
        "svg": drawing.svg(
            "Rain caught against success ratio, by threshold. The table below has the values."
        ),
        "legend": [key(series, names.algorithm_title(name)) for series, name in enumerate(algorithms)],
    }
