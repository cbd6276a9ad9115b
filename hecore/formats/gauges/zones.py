"""Time zones as people write them, and local clocks to UTC."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "CDT": -5, "AKST": -9, "AKDT": -8, "HST": -10, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2,
    "EEST": 3, "BRT": -3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "SAST": 2,
}  # fmt: skip
# These mean other zones in other countries.
US_ONLY = {"CST": "-06:00", "AST": "-04:00", "SST": "-11:00", "GST": "+10:00", "CHST": "+10:00"}
_OFFSET = r"([+-])\s*(\d{1,2})(?::?([0-5]\d))?"


@cache
def _iana_names() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() if "/" in name}


def zone_named(text: str) -> tzinfo | None:
    """None for what is no zone, or could be several (CST, IST)."""
    name = text.strip().upper().replace("−", "-")
    if name in _HOURS:
        return timezone(timedelta(hours=_HOURS[name]))
    if match := re.fullmatch(rf"(?:UTC|GMT)?\s*{_OFFSET}", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset) if offset <= timedelta(hours=14) else None
    return ZoneInfo(_iana_names()[name]) if "/" in name and name in _iana_names() else None


def zone_within(text: str) -> tzinfo | None:
    """The one zone that a heading or a phrase names."""
    text = text.replace("−", "-")
    if offset := re.search(rf"(?i)(?:UTC|GMT)\s*{_OFFSET}(?![\d.,]\d)", text):
        return zone_named(offset[0])
    if re.search(r"(?i)(UTC|GMT)[\s_]*([+-]|minus|plus|\d)", text):
        return None
    text_words = re.findall(r"[A-Za-z]+", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text))
    names = re.findall(r"[A-Za-z]+(?:/[A-Za-z_]+)+", text) + text_words
    zones = {zone for name in names if (zone := zone_named(name))}
    return zones.pop() if len(zones) == 1 else None


def utc_s(clock_s: NDArray, zone: tzinfo) -> tuple[NDArray, NDArray]:
    """The earlier and the later instant that a clock may mean. Both are NaN for a time that it skips."""
    clock = pd.to_datetime(clock_s, unit="s")
    summer, winter = (
        (clock.tz_localize(zone, ambiguous=np.full(len(clock), dst), nonexistent="NaT") - _EPOCH)
        .total_seconds()
        .to_numpy()
        for dst in (True, False)
    )
    return np.minimum(summer, winter), np.maximum(summer, winter)


_EPOCH = pd.Timestamp(0, tz="UTC")
