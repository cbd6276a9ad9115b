"""Rain gauges, in the tables that people keep them in."""

from hecore.formats.gauges.options import GaugeOptions
from hecore.formats.gauges.reader import describe_gauges, is_station_list, read_gauges

__all__ = ["GaugeOptions", "describe_gauges", "is_station_list", "read_gauges"]
