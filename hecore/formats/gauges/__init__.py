"""Rain gauges, in the tables that people keep them in.

`reader` goes from a file's `table` to its `reports`, with their `amounts`, `clocks` and `positions`, and
on to `intervals` of UTC. `options` is what the user says of the file.
"""

from hecore.formats.gauges.options import GaugeOptions
from hecore.formats.gauges.reader import describe_gauges, is_station_list, read_gauges

__all__ = ["GaugeOptions", "describe_gauges", "is_station_list", "read_gauges"]
