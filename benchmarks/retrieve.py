"""`hydroest retrieve` on a full disk, from file to COG, against satpy only regridding that band."""

import tempfile
from pathlib import Path

from benchmarks.full_disk import write_full_disk
from benchmarks.measure import HYDROEST, median_costs
from benchmarks.satpy_regrid import satpy_command


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scan = write_full_disk(folder)
        retrieve = [*HYDROEST, "retrieve", scan, "--out", folder / "rate.tif", "--pw", 50, "--rh", 70]
        ours, satpy = median_costs(retrieve, satpy_command(scan, folder))
        print(f"simulated full disk of {scan.stat().st_size / 1e6:.0f} MB")
        print(f"hydroest retrieve  {ours}")
        print(f"satpy              {satpy}")
        print(
            f"ratio              {ours.seconds / satpy.seconds:6.2f}    {ours.peak_gb / satpy.peak_gb:5.2f}"
        )


if __name__ == "__main__":
    main()
