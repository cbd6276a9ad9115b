"""What the user says of a gauge file that the file does not."""

import re
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, field_validator

from hecore.formats.gauges.periods import length_s
from hecore.formats.gauges.zones import zone_named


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
        if value is None:
            return None
        try:
            lat, lon = map(float, value.replace("−", "-").split(",") if isinstance(value, str) else value)
        except ValueError:
            raise ValueError("is not two numbers LAT,LON, such as 33.63,-84.44") from None
        if not (abs(lat) <= 90 and -180 <= lon <= 360):
            raise ValueError("is not on Earth; the order is LAT,LON")
        return lat, lon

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
