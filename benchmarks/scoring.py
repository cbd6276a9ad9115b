"""`hydroest validate` of a CONUS scan against MRMS, beside `hydroest retrieve` of a full disk."""

import os
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks.full_disk import START, write_full_disk
from benchmarks.measure import HYDROEST, median_costs
from hecore.formats.rain_files import open_rain
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import global_grid, write_gfs, write_mrms

CONUS = "-130,20,-60,55"
MRMS_GRID = LatLonGrid(Axis(54.995, -0.01, 3500), Axis(-129.995, 0.01, 7000))


def write_radar(folder: Path, rate: Path) -> Path:
    """The estimate shifted, over the whole of MRMS's grid. It is there to be timed, and says nothing of skill."""
    estimate = open_rain(rate).read()
    finer = cv2.resize(np.nan_to_num(estimate), MRMS_GRID.shape[::-1], interpolation=cv2.INTER_LINEAR)
    return write_mrms(folder, np.roll(finer, 25, axis=1), MRMS_GRID, START.replace(second=0), domain="CONUS")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        forecast = write_gfs(folder, global_grid(), START.replace(hour=12, second=0), 6)
        os.environ["HYDROEST_HOME"] = name
        retrieve = [*HYDROEST, "retrieve", write_full_disk(folder), "--gfs", forecast]
        conus = folder / "conus.tif"
        subprocess.run([*retrieve, "--bbox", CONUS, "--out", conus], check=True, stdout=subprocess.DEVNULL)
        validate = [*HYDROEST, "validate", conus, write_radar(folder, conus), "--json"]
        scoring, retrieval = median_costs(validate, [*retrieve, "--out", folder / "disk.tif"])
        print("simulated scan and radar")
        print(f"hydroest validate, CONUS      {scoring}")
        print(f"hydroest retrieve, full disk  {retrieval}")
        print(f"ratio                         {scoring.seconds / retrieval.seconds:6.2f}")


if __name__ == "__main__":
    main()
