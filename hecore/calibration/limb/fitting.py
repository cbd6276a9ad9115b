"""From pairs to a calibration and its plots. It is judged by the East-West difference at times left out."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import sparse

from hecore.algorithms.table import algorithm_named
from hecore.calibration.diagnostics import page
from hecore.calibration.fitting import SHARE
from hecore.calibration.sample import is_simulated
from hecore.calibration.sample_checks import SIMULATED, as_sample
from hecore.calibration.sample_csv import LARGEST_BYTES
from hecore.errors import FileError, InputError
from hecore.formats.gauges.table import decoded, find_header
from hecore.retrieval.adjustments.imagery import slant_of
from hecore.retrieval.adjustments.parameters import (
    ALL_YEAR,
    MOST_WARMING_K,
    AdjustmentParameters,
    LimbSeason,
    LimbTable,
    position_among,
)
from hecore.retrieval.calibration import Calibration, DiagnosticTable, FittedOn
from hecore.retrieval.calibration_file import LIMB_FILED_UNDER, LIMB_REFERENCE
from hecore.retrieval.parameters import Curve
from hecore.retrieval.screening import COLDEST_K, WARMEST_K, check_kelvin

_COLD_BELOW_K = 250.0


def calibrate_pairs(
    pairs: pd.DataFrame,
    start: AdjustmentParameters | None = None,
    in_use: Calibration | None = None,
    files: Sequence[str] = (),
) -> Calibration:
    """The Hydro-Estimator's defaults, with `start` as their adjustments and a table fitted on every pair."""
    start = start or AdjustmentParameters()
    simulated, pairs = is_simulated(pairs), telling(pairs, start)
    table, times = fit_table(pairs, start), pairs["time"].dropna()
    try:
        skill, better, verdict = _judged(pairs, start, in_use)
    except InputError as cause:
        skill, better, verdict = [], False, f"it has no held-out skill: {cause}"
    values = DiagnosticTable(title="a(T) in K; a dash is the plain curve", rows=tuple(_rows(table)))
    parameters_class = type(algorithm_named(LIMB_FILED_UNDER).defaults)
    return Calibration(
        algorithm=LIMB_FILED_UNDER,
        fitted_on=FittedOn(
            samples=len(pairs),
            raining=0,
            references=(LIMB_REFERENCE,),
            first_time=times.min().to_pydatetime() if len(times) else None,
            last_time=times.max().to_pydatetime() if len(times) else None,
            files=tuple(files),
            simulated=simulated,
        ),
        better=better,
        verdict=verdict,
        findings=(values, *skill),
        parameters=parameters_class(adjustments=start.with_changes(limb_table=table)),
    )


def season_name(season: LimbSeason) -> str:
    return next((name for name, months in SEASONS.items() if months == season.months), "all year")


def _rows(table: LimbTable) -> Iterator[dict[str, str | int | float | None]]:
    for season in table.seasons:
        for lat_deg, row in zip(table.lat_deg, season.warming_k, strict=True):
            if any(value is not None for value in row):
                values = {f"{t_k:g} K": value for t_k, value in zip(table.t_k, row, strict=True)}
                yield {
                    "season": season_name(season),
                    "lat": lat_deg if table.lat_deg[1:] else "all",
                    **values,
                }


def _judged(
    pairs: pd.DataFrame, start: AdjustmentParameters, in_use: Calibration | None
) -> tuple[list[DiagnosticTable], bool, str]:
    is_held = _newest(pairs["time"])
    try:
        trial = start.with_changes(limb_table=fit_table(pairs[~is_held], start))
    except InputError as error:
        raise InputError(f"without the newest times, {error}") from error
    held, rival = pairs[is_held], "the calibration in use" if in_use else "the plain curve"
    theirs = in_use.parameters.adjustments if in_use else start.with_changes(limb_table=None)
    sides = {
        "none": (held[TEMPERATURES[0]] - held[TEMPERATURES[1]]).to_numpy(float),
        rival: differences_k(held, theirs),
        "this fit": differences_k(held, trial),
    }
    # Signed so that a slanted view that is too cold is negative, whichever satellite has it.
    sign = np.sign(held["view_east"] - held["view_west"]).to_numpy()
    is_cold = (held[list(TEMPERATURES)].mean(axis=1) < _COLD_BELOW_K).to_numpy()
    rows = tuple(
        {
            "correction": name,
            "pairs": len(held),
            "mean_absolute_k": float(np.abs(left_k).mean()),
            "slanted_bias_k": float((sign * left_k).mean()),
            "below_250_k_bias_k": float((sign * left_k)[is_cold].mean()) if is_cold.any() else None,
        }
        for name, left_k in sides.items()
    )
    before_k, after_k = (float(np.abs(sides[name]).mean()) for name in (rival, "this fit"))
    verdict = (
        f"on the newest times, held out, East and West differ by {after_k:.2f} K, "
        f"against {before_k:.2f} K with {rival}"
    )
    return [DiagnosticTable(title="East against West, held out", rows=rows)], after_k < before_k, verdict


def _newest(time: pd.Series) -> pd.Series:
    """The newest quarter of each season's days, or else of its scans: a season is fitted on its own pairs alone."""
    if time.isna().any():
        raise InputError("the pairs have no times")
    is_held = pd.Series(False, time.index)
    for months in SEASONS.values():
        own = time[time.dt.month.isin(months)]
        for steps in (own.dt.floor("D"), own.dt.floor("min")):
            if len(distinct := steps.drop_duplicates().sort_values()) > 1:
                is_held[own.index] = steps >= distinct.iloc[-math.ceil(SHARE * len(distinct))]
                break
    if not is_held.any():
        raise InputError("each season's pairs are of one time")
    return is_held


# The table that the limb is fitted on: two temperatures and two view angles in each row.

TEMPERATURES, ANGLES = ("t_east", "t_west"), ("view_east", "view_west")
_OPTIONAL = ("time", "lat", "lon", SIMULATED)
_WORDS = (
    dict.fromkeys(("t", "tb", "bt", "temperature", "c13", "c14"), "t")
    | dict.fromkeys(("view", "zenith", "vza", "angle", "theta"), "view")
    | {"latitude": "lat", "longitude": "lon", "datetime": "time", "timestamp": "time"}
    | dict.fromkeys(("k", "deg", "degrees", "utc", "goes", ""), "")
)


def as_pairs(table: pd.DataFrame) -> pd.DataFrame:
    """Checked, and without the rows that lack a temperature or an angle. `time` and `lat` may be missing."""
    table = table.rename(columns=lambda heading: _name_of(str(heading)))
    if lacking := [name for name in (*TEMPERATURES, *ANGLES) if name not in table]:
        raise InputError(
            f"the pairs lack {', '.join(lacking)}: they need t_east and t_west in kelvin, "
            "and view_east and view_west in degrees"
        )
    table = table.loc[:, table.columns.isin([*TEMPERATURES, *ANGLES, *_OPTIONAL])]
    # A sample's checks know times, places and missing codes.
    pairs = as_sample(table.assign(reference=0.0))
    if texts := [name for name in (*TEMPERATURES, *ANGLES) if name not in pairs]:
        raise InputError(f"{texts[0]} must hold numbers")
    pairs = pairs[[*_OPTIONAL, *TEMPERATURES, *ANGLES]].dropna(subset=[*TEMPERATURES, *ANGLES])
    if pairs.empty:
        return pairs
    kelvin, degrees = pairs[list(TEMPERATURES)].to_numpy(), pairs[list(ANGLES)].to_numpy()
    is_plausible = (kelvin >= COLDEST_K) & (kelvin <= WARMEST_K)
    for side, name in enumerate(TEMPERATURES):
        check_kelvin(kelvin[:, side], is_plausible[:, side], name)
    if degrees.min() < 0 or not np.pi / 2 < degrees.max() <= 90:
        raise InputError(
            f"the view angles run from {degrees.min():.3g} to {degrees.max():.3g}, "
            "and must be degrees from the zenith, 0 to 90"
        )
    return pairs[is_plausible.all(axis=1)].reset_index(drop=True)


def is_pairs_csv(path: Path) -> bool:
    return find_header(path, _score) is not None


def read_pairs(path: Path) -> pd.DataFrame:
    if (found := find_header(path, _score)) is None:
        raise FileError(path, "is no table of pairs: no line names t_east, t_west, view_east and view_west")
    if (size := path.stat().st_size) > LARGEST_BYTES:
        raise FileError(
            path, f"is {size / 1e6:.0f} MB, and a CSV may be {LARGEST_BYTES / 1e6:.0f} MB: split it"
        )
    at, separator, header = found
    try:
        body = io.StringIO("\n".join(re.split(r"\r*\n|\r", decoded(path.read_bytes()))[at + 1 :]))
        table = pd.read_csv(body, sep=r"\s+" if separator == " " else separator, header=None, comment="#")
        if table.shape[1] != len(header):
            raise InputError(f"its rows have {table.shape[1]} fields, but the header names {len(header)}")
        return as_pairs(table.set_axis(header, axis=1))
    except ValueError as error:
        raise FileError(path, str(error)) from error


def _name_of(heading: str) -> str:
    """`East zenith angle (deg)` is `view_east`."""
    words = {_WORDS.get(word, word) for word in re.split(r"[^a-z0-9]+", heading.lower())} - {""}
    return "_".join(sorted(words, key=lambda word: (word in ("east", "west"), word)))


def _score(cells: list[str], below: list[list[str]]) -> int:
    return sum(_name_of(cell) in (*TEMPERATURES, *ANGLES) for cell in cells)


# Fit the table under which both satellites give the same corrected temperature.

# All ours.
T_K = (200.0, 215.0, 230.0, 245.0, 260.0, 275.0, 290.0)
LAT_DEG = tuple(map(float, range(-60, 61, 15)))
SEASONS = {"Dec-Feb": (12, 1, 2), "Mar-May": (3, 4, 5), "Jun-Aug": (6, 7, 8), "Sep-Nov": (9, 10, 11)}
LEAST_PAIRS = 200
# Two views whose secants are closer than this say next to nothing of the limb.
LEAST_CONTRAST = 0.1
# A value needs as much as five pairs would give, at its very place and a whole secant apart.
_LEAST_SUPPORT = 5.0
_TOWARDS_NEIGHBOURS, _TOWARDS_CURVE = 0.5, 0.02
_ROUNDS, _TUKEY, _LEAST_SCATTER_K = 12, 4.685, 0.3


def telling(pairs: pd.DataFrame, start: AdjustmentParameters) -> pd.DataFrame:
    """The pairs that are within the limb's cut, and whose views differ."""
    east, west = _slants(pairs, start)
    is_within = pairs[list(ANGLES)].max(axis=1) <= start.limb_cut_deg
    return pairs[is_within & (np.abs(east - west) >= LEAST_CONTRAST)].reset_index(drop=True)


def fit_table(pairs: pd.DataFrame, start: AdjustmentParameters) -> LimbTable:
    """Of telling pairs. Unless all have a latitude there is one band, and unless all have a time one season."""
    if len(pairs) < LEAST_PAIRS:
        raise InputError(
            f"too few pairs to fit the limb on: {len(pairs)} have view angles that differ enough, "
            f"and a fit needs {LEAST_PAIRS}"
        )
    lat_deg = LAT_DEG if pairs["lat"].notna().all() else (0.0,)
    groups = {ALL_YEAR: pairs}
    if pairs["time"].notna().all():
        groups = {months: pairs[pairs["time"].dt.month.isin(months)] for months in SEASONS.values()}
    seasons = []
    for months, rows in groups.items():
        if len(rows) and not np.isnan(warming_k := _warming_k(rows, lat_deg, start)).all():
            values = tuple(
                tuple(None if np.isnan(k) else round(k, 3) for k in row) for row in warming_k.tolist()
            )
            seasons.append(LimbSeason(months=months, warming_k=values))
    if not seasons:
        raise InputError("the pairs are spread too thinly to fit any temperature of any latitude band")
    return LimbTable(t_k=T_K, lat_deg=lat_deg, seasons=tuple(seasons))


def differences_k(pairs: pd.DataFrame, parameters: AdjustmentParameters) -> NDArray:
    """East less West, each corrected as a retrieval would."""
    curve, table = parameters.limb_warming_k_by_t, parameters.limb_table
    kelvin, lat_deg = pairs[list(TEMPERATURES)].to_numpy(float).T, pairs["lat"].to_numpy(float)
    warming_k, months = curve(kelvin), pairs["time"].dt.month.fillna(0).to_numpy(int)
    for month in np.unique(months) if table else ():
        assert table
        rows = months == month
        warming_k[:, rows] += table.excess_k(curve, kelvin[:, rows], lat_deg[rows], int(month) or None)
    east_k, west_k = kelvin + warming_k * _slants(pairs, parameters)
    return east_k - west_k


def _slants(pairs: pd.DataFrame, parameters: AdjustmentParameters) -> NDArray:
    return slant_of(np.cos(np.radians(pairs[list(ANGLES)].to_numpy(float).T)), parameters)


def _warming_k(pairs: pd.DataFrame, lat_deg: tuple[float, ...], start: AdjustmentParameters) -> NDArray:
    """Latitudes by temperatures, and NaN where the pairs say too little.

    Least squares would shrink the pairs' noise by flattening the temperature scale. So the equations are weighed
    by the pair's mean temperature, which shares no noise with its difference (instrumental variables).
    """
    (east_k, west_k), (east, west) = pairs[list(TEMPERATURES)].to_numpy(float).T, _slants(pairs, start)
    band = position_among(lat_deg, pairs["lat"].to_numpy(float))

    def shares(tb_k: NDArray, scale: NDArray) -> sparse.csr_array:
        return _shares(band, len(lat_deg), position_among(T_K, tb_k), scale)

    instruments = shares((east_k + west_k) / 2, east - west)
    is_fitted = instruments.power(2).sum(axis=0) >= _LEAST_SUPPORT
    excess_k = np.full(is_fitted.size, np.nan)
    if is_fitted.any():
        design = (shares(east_k, east) - shares(west_k, west))[:, is_fitted]
        left_k = -differences_k(pairs, start.with_changes(limb_table=None))
        excess_k[is_fitted] = _solved(design, instruments[:, is_fitted], left_k, _pull(is_fitted))
    warming_k = excess_k.reshape(len(lat_deg), -1) + start.limb_warming_k_by_t(T_K)
    return np.where(np.abs(warming_k) <= MOST_WARMING_K, warming_k, np.nan)


def _pull(is_fitted: NDArray) -> NDArray:
    """Draws a value with few pairs towards its fitted neighbours, and a little towards the plain curve."""
    band, step = np.divmod(np.flatnonzero(is_fitted), len(T_K))
    beside = np.abs(band[:, None] - band) + np.abs(step[:, None] - step) == 1
    return _TOWARDS_NEIGHBOURS * (np.diag(beside.sum(axis=1)) - beside) + _TOWARDS_CURVE * np.eye(band.size)


def _solved(
    design: sparse.csr_array, instruments: sparse.csr_array, left_k: NDArray, pull: NDArray
) -> NDArray:
    """Huber's weights find the bulk of the pairs, and Tukey's then drop those that saw different clouds."""
    weights = np.ones(left_k.size)
    for step in range(_ROUNDS):
        weighed = instruments.T @ sparse.diags_array(weights)
        excess_k = np.linalg.lstsq((weighed @ design).toarray() + pull, weighed @ left_k)[0]
        errors_k = np.abs(left_k - design @ excess_k)
        # Cloud scatters more than clear sea, so each value's pairs are judged by their own scatter.
        shares = abs(weighed)
        scatter_k = 1.25 * (shares @ errors_k) / np.maximum(shares.sum(axis=1), 1e-9)
        own_k = (abs(instruments) @ scatter_k) / np.maximum(abs(instruments).sum(axis=1), 1e-9)
        z = errors_k / np.maximum(own_k, _LEAST_SCATTER_K)
        weights = 1 / np.maximum(z, 1) if step < _ROUNDS // 2 else np.maximum(1 - (z / _TUKEY) ** 2, 0) ** 2
    return excess_k


def _shares(band: NDArray, bands: int, step: NDArray, scale: NDArray) -> sparse.csr_array:
    """Each pair's bilinear weights on the table's values, times its scale."""
    rows, parts = np.arange(band.size), []
    for north, warmer in np.ndindex(2, 2):
        at_band, at_step = np.floor(band) + north, np.floor(step) + warmer
        weights = (1 - np.abs(band - at_band)) * (1 - np.abs(step - at_step)) * scale
        cols = np.minimum(at_band, bands - 1) * len(T_K) + np.minimum(at_step, len(T_K) - 1)
        parts.append(sparse.csr_array((weights, (rows, cols.astype(int))), (band.size, bands * len(T_K))))
    return sum(parts[1:], parts[0])


# The fitted a(T), and what is left of the difference between the satellites.

_LEAST_IN_A_BIN = 10


def draw_limb(calibration: Calibration, pairs: pd.DataFrame, png: Path) -> None:
    with page(png, calibration, "Limb", "pairs") as figure:
        _draw(figure, pairs, calibration.parameters.adjustments)


def _draw(figure: Figure, pairs: pd.DataFrame, fitted: AdjustmentParameters) -> None:
    table, pairs = fitted.limb_table, telling(pairs, fitted)
    assert table
    halves = figure.add_gridspec(2, 1)
    above, below = (figure.add_subfigure(halves[row]) for row in range(2))
    panels = above.subplots(1, len(table.seasons), sharey=True, squeeze=False)[0]
    for axes, season in zip(panels, table.seasons, strict=True):
        _draw_season(axes, table, season, fitted.limb_warming_k_by_t)
    sign = np.sign(pairs[ANGLES[0]] - pairs[ANGLES[1]])
    left_k = {
        "no correction": sign * (pairs[TEMPERATURES[0]] - pairs[TEMPERATURES[1]]),
        "plain curve": sign * differences_k(pairs, fitted.with_changes(limb_table=None)),
        "this fit": sign * differences_k(pairs, fitted),
    }
    bins = {
        "the more slanted view's angle (°)": pairs[list(ANGLES)].max(axis=1) // 4 * 4 + 2,
        "temperature (K)": pairs[list(TEMPERATURES)].mean(axis=1) // 10 * 10 + 5,
    }
    for axes, (label, centres) in zip(below.subplots(1, 2, sharey=True), bins.items(), strict=True):
        for name, values in left_k.items():
            groups = values.groupby(centres)
            axes.plot(groups.median()[groups.size() >= _LEAST_IN_A_BIN], "o-", label=name)
        axes.axhline(0, color="grey", linewidth=0.8)
        axes.set(xlabel=label, ylabel="median of the slanted view less the other (K)")
        axes.legend()


def _draw_season(axes: Axes, table: LimbTable, season: LimbSeason, curve: Curve) -> None:
    axes.plot(table.t_k, curve(table.t_k), "k--", label="plain curve")
    for lat_deg, row in zip(table.lat_deg, np.array(season.warming_k, float), strict=True):
        if not np.isnan(row).all():
            label = f"{lat_deg:g}°" if table.lat_deg[1:] else "all latitudes"
            axes.plot(table.t_k, row, "o-", color=colormaps["turbo"](0.5 + lat_deg / 130), label=label)
    axes.set(title=season_name(season), xlabel="measured temperature (K)", ylabel="a(T) (K)")
    axes.legend(fontsize=8, ncols=2)
