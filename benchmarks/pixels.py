"""`hydroest retrieve` of ten times the pixels. Both sectors lie wholly on the Earth, and hold the same clouds."""

import io
import os
import tempfile
import timeit
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.full_disk import START, full_disk_kelvin
from benchmarks.measure import HYDROEST, median_costs
from deploy.cli import app
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import global_grid, write_gfs

SHAPES = (600, 1600), (3000, 3200)


def warm_seconds(arguments: list) -> float:
    """In this process, where the start-up does not hide the growth."""
    with redirect_stdout(io.StringIO()):
        run = partial(app, list(map(str, arguments)), standalone_mode=False)
        return median(timeit.repeat(run, number=1, repeat=6)[1:])


def main() -> None:
    clouds_k = full_disk_kelvin()[2400:3000, 1900:3500]
    with tempfile.TemporaryDirectory() as name:
        folder, commands = Path(name), []
        os.environ["HYDROEST_HOME"] = name
        forecast = write_gfs(folder, global_grid(), START.replace(hour=12, second=0), 6)
        for rows, columns in SHAPES:
            (own := folder / str(rows)).mkdir()
            kelvin = np.tile(clouds_k, (5, 2))[:rows, :columns]
            scan = write_abi(own, kelvin, sector_around(0, -75, (rows, columns)), START)
            commands.append(["retrieve", scan, "--gfs", forecast, "--out", own / "rate.tif"])
        small, large = costs = median_costs(*([*HYDROEST, *arguments] for arguments in commands))
        warm_s = [warm_seconds(arguments) for arguments in commands]
    for (rows, columns), cost, seconds in zip(SHAPES, costs, warm_s, strict=True):
        print(f"{rows:4} × {columns:4}  {cost}; without start-up {seconds:.2f} s")
    ratios = large.seconds / small.seconds, large.peak_gb / small.peak_gb, warm_s[1] / warm_s[0]
    print("ratio        {:6.1f}    {:5.1f}; without start-up {:.1f}".format(*ratios))


if __name__ == "__main__":
    main()
