"""Small simulated scans and forecasts for the buckets, timed from the present."""

from datetime import UTC, datetime, timedelta

import numpy as np

from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import write_gfs
from hecore.simulation.storm import bands_from_window

MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)
PLACE = (18.0, -105.0)


def recent_slots(count):
    """Full-disk starts, newest first. The newest has just landed."""
    now = datetime.now(UTC) - 11 * MINUTE
    newest = now.replace(minute=now.minute // 10 * 10, second=20, microsecond=0)
    return [newest - back * 10 * MINUTE for back in range(count)]


def scan_file(folder, start, kelvin=220.0, satellite=19, sector="F", **options):
    """A sheet of cloud, which rains evenly."""
    grid = sector_around(*PLACE, (40, 40), -75.0 if satellite in (16, 19) else -137.0)
    return write_abi(
        folder, np.full(grid.shape, kelvin), grid, start, satellite=satellite, sector=sector, **options
    )


def five_band_scan(
    folder, start, kelvin=220.0, satellite=19, sector="F", rain_mm_h=None, shape=(40, 40), **options
):
    """The files of bands 8, 10, 11, 14 and 15, by band. `kelvin` is band 13's, which `scan_file` writes."""
    grid = sector_around(*PLACE, shape, -75.0 if satellite in (16, 19) else -137.0)
    return {
        band: write_abi(
            folder, image, grid, start, band=int(band[1:]), satellite=satellite, sector=sector, **options
        )
        for band, image in bands_from_window(np.full(grid.shape, kelvin), rain_mm_h).items()
    }


def gfs_file(folder, time):
    """The step nearest the time, of a cycle that is at least four hours older."""
    valid = (time + 30 * MINUTE).replace(minute=0, second=0, microsecond=0)
    cycle = valid - (4 + (valid - 4 * HOUR).hour % 6) * HOUR
    grid = LatLonGrid(Axis(24, -0.25, 49), Axis(249, 0.25, 49))
    return write_gfs(folder, grid, cycle, (valid - cycle) // HOUR)
