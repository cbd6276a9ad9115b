"""The columns of the global 0.25° grid against MetPy, which is timed on a sample of them."""

import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from hecore.atmosphere.nwp import environment_of, read_profiles
from hecore.atmosphere.soundings import reduce_columns
from hecore.formats.gfs import gfs_steps
from hecore.simulation.grib_files import global_grid, write_gfs
from tests.metpy_columns import column_of, dewpoint_of, metpy_ascent

SAMPLE = 300
CYCLE = datetime(2025, 9, 15, 12, tzinfo=UTC)


def main() -> None:
    grid = global_grid()
    with tempfile.TemporaryDirectory() as folder:
        environment_of(gfs_steps(write_gfs(Path(folder), global_grid(10), CYCLE, 0))[0])  # compiles
        (step,) = gfs_steps(write_gfs(Path(folder), grid, CYCLE, 6))
        start = time.perf_counter()
        profiles = read_profiles(step)
        reading_s = time.perf_counter() - start

    start = time.perf_counter()
    t_el = reduce_columns(profiles).t_el
    ours_s = time.perf_counter() - start

    places = np.random.default_rng(0).integers(grid.shape, size=(SAMPLE + 1, 2))
    first, *columns = ((p, t, dewpoint_of(t, rh)) for p, t, rh in (column_of(profiles, *at) for at in places))
    metpy_ascent(*first)  # fills its caches
    start = time.perf_counter()
    ascents = [metpy_ascent(*column) for column in columns]
    metpy_s = (time.perf_counter() - start) * t_el.size / SAMPLE

    _, levels_k, capes_j_kg = np.transpose(ascents)
    errors_k = np.abs(t_el[*places[1:].T] - levels_k)[capes_j_kg > 500]
    print(f"simulated forecast, {t_el.size:,} columns of {profiles.levels_hpa.size} levels")
    print(f"reading  {reading_s:8.2f} s")
    print(f"columns  {ours_s:8.2f} s, with the humidities and heights")
    print(f"MetPy    {metpy_s:8.0f} s on one core, scaled from {SAMPLE} columns")
    print(f"ratio    {metpy_s / ours_s:8.0f}, and it must be over 100")
    print(f"within 2 K: {(errors_k < 2).sum()} of {errors_k.size} with CAPE over 500 J/kg")


if __name__ == "__main__":
    main()
