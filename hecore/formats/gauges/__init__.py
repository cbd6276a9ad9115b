"""Rain gauges, in the tables that people keep them in."""

from pathlib import Path
from typing import Any

from hecore.errors import OtherKindOfFile
from hecore.formats.gauges.options import GaugeOptions
from hecore.formats.rain import RainGauges

__all__ = ["GaugeOptions", "describe_gauges", "is_station_list", "read_gauges"]


def read_gauges(path: Path, options: GaugeOptions = GaugeOptions()) -> RainGauges:  # noqa: B008
    raise OtherKindOfFile(path, "is no table of gauge readings")


def describe_gauges(path: Path, options: GaugeOptions = GaugeOptions()) -> dict[str, Any]:  # noqa: B008
    raise OtherKindOfFile(path, "is no table of gauge readings")


def is_station_list(path: Path) -> bool:
    return False
