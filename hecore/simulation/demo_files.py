"""The demo's input: two hours of the simulated storm."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from hecore.geometry.axis import Axis
from hecore.geometry.grids import LatLonGrid
from hecore.simulation.abi_file import write_abi
from hecore.simulation.gfs_file import idealised_fields, write_gfs
from hecore.simulation.sectors import sector_around
from hecore.simulation.storm import storm_kelvin

FIRST_SCAN = datetime(2025, 9, 15, 18, 0, 21, 400_000, tzinfo=UTC)
CADENCE = timedelta(minutes=10)
SCANS = 13
_CENTRE_LAT, _CENTRE_LON = 17.4, -67.5
_GFS_CYCLE = datetime(2025, 9, 15, 12, tzinfo=UTC)
_GFS_GRID = LatLonGrid(Axis(26, -0.25, 69), Axis(284, 0.25, 73))


def write_demo(folder: Path | str) -> list[Path]:
    """Band 13 mesoscale scans, then each hour's GFS step. The bytes never vary, so a rerun adds nothing."""
    grid = sector_around(_CENTRE_LAT, _CENTRE_LON)
    lat, lon = grid.places(np.arange(grid.y.size), np.arange(grid.x.size))
    scans = [
        write_abi(folder, storm_kelvin(lat, lon, elapsed / timedelta(hours=1)), grid, FIRST_SCAN + elapsed)
        for elapsed in (scan * CADENCE for scan in range(SCANS))
    ]
    return scans + [
        write_gfs(Path(folder), _GFS_GRID, _GFS_CYCLE, 6 + hours, idealised_fields(_GFS_GRID, hours))
        for hours in range(3)
    ]
