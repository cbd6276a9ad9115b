"""`hydroest retrieve` of a full disk with every adjustment, against satpy only regridding that band."""

import os
import tempfile
from pathlib import Path

from benchmarks.floor import floor_command
from benchmarks.full_disk import START, write_full_disk
from benchmarks.measure import HYDROEST, cost_of, median_costs
from benchmarks.satpy_regrid import satpy_command
from hecore.simulation.grib_files import global_grid, write_gfs


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scan = write_full_disk(folder)
        forecast = write_gfs(folder, global_grid(), START.replace(hour=12, second=0), 6)
        os.environ["HYDROEST_HOME"] = name
        retrieve = [*HYDROEST, "retrieve", scan, "--gfs", forecast, "--out", folder / "rate.tif"]
        cost_of(*retrieve)
        only_files = floor_command([scan], [folder / "rate.tif"], folder)
        ours, satpy, floor = median_costs(retrieve, satpy_command(scan, folder), only_files)
        print(f"simulated full disk of {scan.stat().st_size / 1e6:.0f} MB")
        print(f"hydroest retrieve  {ours}")
        print(f"satpy              {satpy}")
        print(
            f"ratio              {ours.seconds / satpy.seconds:6.2f}    {ours.peak_gb / satpy.peak_gb:5.2f}"
        )
        print(f"only read, write   {floor}; we take {ours.seconds / floor.seconds:.1f} times as long")


if __name__ == "__main__":
    main()
