"""What the user says of a gauge file that the file does not, and how periods and time zones are spelled."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import cache
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, field_validator

from hecore.geometry.box import parse_place
from hecore.times import DAY_S, HOUR_S

# How long an amount took to fall.

_UNITS_S = {
    r"s|secs?|seconds?": 1,
    r"m|mn|mins?|minutes?": 60,
    r"h|hrs?|hours?": HOUR_S,
    r"d|days?": DAY_S,
}


def length_s(text: str) -> float | None:
    """Of `15min`, `1 h` or `PT1H`."""
    if match := re.fullmatch(r"(?:pt|p(?=\d+d))?(\d{1,6}(?:\.\d+)?)\s*([a-z]+)", text.strip().lower()):
        for unit, seconds in _UNITS_S.items():
            if re.fullmatch(unit, match[2]) and 1 <= float(match[1]) * seconds <= 366 * DAY_S:
                return float(match[1]) * seconds
    return None


def length_in_heading_s(heading: str) -> float | None:
    """Of `rain 24 h` or `hourly rain`, given as lower-case words."""
    if match := re.search(r"\b\d+ (mn|mins?|minutes?|h|hrs?|hours?|d|days?)\b", heading):
        return length_s(match[0])
    if re.search(r"\bhourly\b", heading):
        return HOUR_S
    return DAY_S if re.search(r"\bdaily\b|\b(mm|in) (per )?(d|day)\b", heading) else None


# Time zones as people write them, and local clocks to UTC.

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


class GaugeOptions(BaseModel):
    """Each field is a flag of the same name. None leaves the matter to the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    stations: Path | None = None
    position: tuple[float, float] | None = None
    units: Literal["mm", "in"] | None = None
    time_zone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    period: str | None = None
    stamp: Literal["end", "start"] | None = None
    day_ends: str | None = None
    amounts: Literal["increments", "running"] | None = None
    column: str | None = None
    decimal: Literal["point", "comma"] | None = None

    @field_validator("units", "date_order", "stamp", "amounts", "decimal", mode="before")
    @classmethod
    def _any_spelling(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        return {"inch": "in", "inches": "in", "cumulative": "running"}.get(value.lower(), value.lower())

    @field_validator("position", mode="before")
    @classmethod
    def _on_earth(cls, value: str | tuple[float, float] | None) -> tuple[float, float] | None:
        return None if value is None else parse_place(value, example="33.63,-84.44")

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, value: str | None) -> str | None:
        if value is not None and zone_named(value) is None:
            raise ValueError("names no one time zone; give UTC, a name such as America/Chicago, or -06:00")
        return value

    @field_validator("period")
    @classmethod
    def _a_length(cls, value: str | None) -> str | None:
        if value is not None and not length_s(value):
            raise ValueError("is no length of time, such as 15min, 1h or 1d")
        return value

    @field_validator("day_ends")
    @classmethod
    def _a_clock_time(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"(?!0?0:00)([01]?\d|2[0-3]):[0-5]\d|24:00", value):
            raise ValueError("is no time from 00:01 to 24:00; a calendar day ends at 24:00")
        return value
