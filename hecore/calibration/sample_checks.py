"""Bring a table to a sample's types, strike out its missing codes, and refuse units that cannot be right."""

import re
import unicodedata

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.calibration.method import COMMON_COLUMNS, MICROWAVE, RADAR
from hecore.errors import InputError
from hecore.formats.gauges.clocks import parse_stamp
from hecore.formats.signature import is_mm_per_hour, listed
from hecore.retrieval.screening import CHECKS, COLDEST_K, WARMEST_K, check_kelvin

SIMULATED = "simulated"
IMAGER = "imager"
TIME_TYPE = "datetime64[us, UTC]"
UNKNOWN_SENSOR = "unknown"
LABELS = ("time", "reference_kind", "sensor", IMAGER, SIMULATED)
INFRARED_BAND = re.compile(r"C(0[7-9]|1[0-6])")

_MISSING_CODES = np.array(
    [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -32767, -32768, 9999, 99999, 65535],
    np.float32,
)
_FILL_FROM = 1e19
# All ours. No rate reaches the first, and 360 mm/h is the second in mm/s.
_CODE_FROM_MM_H = 999.0
_LIKE_MM_S = 0.1
# A file has a few codes for what is missing, such as MRMS's −1 and −3. A measurement takes many values.
_MOST_NEGATIVE_CODES = 4
_TRUE, _FALSE = ("true", "1", "1.0", "yes"), ("false", "0", "0.0", "no")


def as_sample(table: pd.DataFrame) -> pd.DataFrame:
    """The common columns first, in their types. A row with no reference is left out, and so is a column of text."""
    if not table.columns.is_unique:
        raise InputError(f"the sample has two columns named {table.columns[table.columns.duplicated()][0]}")
    if "reference" not in table:
        held = listed(map(str, table.columns))
        raise InputError(f"the sample lacks the column reference, the rain rate in mm/h; it holds {held}")
    table = table.reset_index(drop=True)
    numbers = {
        str(name): _checked(str(name), values)
        for name in table
        if name not in LABELS and (values := _numbers(table[name])) is not None
    }
    unknown = np.full(len(table), np.nan, np.float32)
    columns = {
        "time": _times(table),
        "lat": unknown,
        "lon": unknown,
        "reference_kind": _kinds(table),
        "sensor": _labels(table, "sensor", UNKNOWN_SENSOR),
        SIMULATED: _is_simulated(table),
    } | numbers
    if IMAGER in table:
        columns[IMAGER] = _labels(table, IMAGER, UNKNOWN_SENSOR)
    sample = pd.DataFrame({name: columns[name] for name in dict.fromkeys([*COMMON_COLUMNS, *columns])})
    return sample[~np.isnan(numbers["reference"])].reset_index(drop=True)


def check_rate_units(units: str) -> None:
    if not is_mm_per_hour(units):
        raise InputError(f"reference is in {units}, and must be a rain rate in mm/h")


def checked_reference(given: NDArray) -> NDArray:
    """NaN for each missing code."""
    rate_mm_h = _without_codes(given)
    if np.unique(rate_mm_h[rate_mm_h < 0]).size > _MOST_NEGATIVE_CODES:
        low, high = np.nanmin(rate_mm_h), np.nanmax(rate_mm_h)
        raise InputError(f"reference runs from {low:.4g} to {high:.4g}, which cannot be mm/h: is it in dBZ?")
    return np.where((rate_mm_h >= 0) & (rate_mm_h < _CODE_FROM_MM_H), rate_mm_h, np.float32(np.nan))


def hint_at_units(rate_mm_h: NDArray) -> str:
    """Words for a sample that has too little rain. A dry scan alone may well look like this."""
    high = rate_mm_h.max(initial=0)
    return (
        f"; the highest is {high:.3g}: if that is in mm/s, multiply by 3600" if 0 < high < _LIKE_MM_S else ""
    )


def _without_codes(given: NDArray) -> NDArray:
    values = np.where(np.abs(given) < _FILL_FROM, given, np.nan).astype(np.float32)
    values[np.isin(values, _MISSING_CODES)] = np.nan
    return values


def _numbers(column: pd.Series) -> NDArray | None:
    name = str(column.name)
    try:
        return pd.to_numeric(column).to_numpy(
            na_value=np.nan, dtype=None if column.dtype == np.float32 else float
        )
    except (ValueError, TypeError) as error:
        if name in (*COMMON_COLUMNS, *CHECKS) or INFRARED_BAND.match(name):
            raise InputError(f"{name} must hold numbers: {error}") from None
        return None


def _checked(name: str, given: NDArray) -> NDArray:
    if name == "reference":
        return checked_reference(given)
    if name == "lon":
        return _longitudes(given)
    values = _without_codes(given)
    if np.isnan(values).all():
        return values
    if INFRARED_BAND.fullmatch(name):
        # Sunlight warms band 7 past any surface.
        is_plausible = (values >= COLDEST_K) & (values <= (np.inf if name == "C07" else WARMEST_K))
        check_kelvin(values, is_plausible, name)
        values[~is_plausible] = np.nan
    elif name == "lat" and (far := np.nanmax(np.abs(values))) > 90:
        raise InputError(f"lat reaches {far:g}, which is no latitude: are lat and lon swapped?")
    elif name in CHECKS:
        CHECKS[name](values, name)
    return values


def _longitudes(given: NDArray) -> NDArray:
    """−99 is a place."""
    lon = np.where(np.abs(given) <= 360, given, _without_codes(given)).astype(np.float32)
    if (far := lon[np.abs(lon) > 360]).size:
        raise InputError(f"lon holds {far[0]:g}, which is no longitude in degrees")
    return np.where((lon < -180) | (lon >= 180), (lon + 180) % 360 - 180, lon)


def _times(table: pd.DataFrame) -> pd.Series:
    if "time" not in table:
        return pd.Series(pd.NaT, table.index, TIME_TYPE)
    if pd.api.types.is_datetime64_any_dtype(table["time"]):
        return pd.to_datetime(table["time"], utc=True).dt.as_unit("us")
    codes, written = pd.factorize(table["time"])
    texts = pd.Index(written.astype(str)).str.upper().str.replace(r"\s*(UTC|GMT)$", "Z", regex=True)
    times = pd.to_datetime(texts, utc=True, format="ISO8601", errors="coerce")
    instants = times.as_unit("us").array.copy()
    if (is_unread := times.isna() & ~texts.str.fullmatch(r"-9{2,}(\.\d*)?|NAT|")).any():
        instants[is_unread] = pd.to_datetime(_spelled_out_s(texts[is_unread]), unit="s", utc=True)
    return pd.Series(instants.take(codes, allow_fill=True)).astype(TIME_TYPE)


def _spelled_out_s(texts: pd.Index) -> NDArray:
    """As a spreadsheet saves times again. Together they must leave no doubt of the order of day and month."""
    orders: dict[str, list[float]] = {"ymd": [], "dmy": [], "mdy": []}
    for text in texts:
        days, clock_s, zone = parse_stamp(text) or (None, None, None)
        if days is None or clock_s is None or zone not in (None, "Z") or not orders.keys() & days.keys():
            raise InputError(f"time holds {text[:40]!r}, which is not a time: write it as 2018-10-09T20:19Z")
        orders = {order: read for order, read in orders.items() if order in days}
        for order, read in orders.items():
            read.append(days[order] + clock_s)
    first, *others = orders.values()
    if any(other != first for other in others):
        raise InputError(
            f"time holds {texts[0]!r}, which can be read two ways: write it as 2018-10-09T20:19Z"
        )
    return np.array(first)


def _labels(table: pd.DataFrame, name: str, default: str, *, lower: bool = False) -> pd.Categorical:
    codes, written = pd.factorize(table[name]) if name in table else (np.full(len(table), -1), [])
    names = [(str(text).lower() if lower else str(text)).strip() or default for text in written]
    names = [unicodedata.normalize("NFC", text) for text in names]
    # GMI and gmi are one sensor.
    spellings = {text.casefold(): text for text in reversed(names)}
    names = [spellings[text.casefold()] for text in names]
    return pd.Categorical([*names, default]).take(codes).remove_unused_categories()


def _kinds(table: pd.DataFrame) -> pd.Categorical:
    kinds = _labels(table, "reference_kind", RADAR, lower=True)
    if strange := sorted(set(kinds.categories) - {RADAR, MICROWAVE}):
        raise InputError(f"reference_kind must be {RADAR} or {MICROWAVE}, not {strange[0][:40]!r}")
    return kinds


def _is_simulated(table: pd.DataFrame) -> NDArray:
    said = _labels(table, SIMULATED, "false", lower=True)
    if strange := sorted(set(said.categories) - {*_TRUE, *_FALSE}):
        raise InputError(f"{SIMULATED} must be true or false, not {strange[0][:40]!r}")
    return np.array([text in _TRUE for text in said.categories], bool)[said.codes]
