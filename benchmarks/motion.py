"""Leave out every other image of a real sequence, and estimate its rate from those on either side.

python -m benchmarks.motion FOLDER
"""

import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hecore.algorithms.table import algorithm_named
from hecore.atmosphere.motion import rain_motion
from hecore.formats.cog import Raster
from hecore.geometry.cells import Cells
from hecore.processing.rate_maps import rate_map
from hecore.processing.scan_inputs import ScanInputs
from hecore.processing.scene import scans_in

RAIN_MM_H = 1.0


def rates_in(folder: Path) -> Iterator[tuple[datetime, Raster]]:
    chosen = algorithm_named("he")
    for scan in scans_in(folder):
        yield scan.start, rate_map(ScanInputs(chosen, chosen.window_image(scan)))


def estimates(rates: list[tuple[datetime, Raster]]) -> NDArray:
    """The middle one of three rates, its plain estimate and its moved one, at the cells that all three see."""
    (first, earlier), (middle, left_out), (last, later) = rates
    way = (middle - first) / (last - first)
    plain = moved = (1 - way) * earlier.values + way * later.values
    cell_km = Cells(later.crs, later.transform, later.values.shape).nominal_km
    if motion := rain_motion(earlier.values, later.values, cell_km, (last - first).total_seconds()):
        moved = motion.mean_rate((earlier.values, later.values), slice(0, len(plain)), way - 1e-6, way + 1e-6)
        moved = np.where(np.isnan(moved), plain, moved)
    return np.stack([left_out.values, plain, moved])[:, ~np.isnan(plain + left_out.values)].astype(float)


def scores(estimate: NDArray, truth: NDArray) -> tuple[float, float, float, float]:
    """RMSE, correlation, CSI and the ratio of volumes."""
    said, was = estimate >= RAIN_MM_H, truth >= RAIN_MM_H
    rmse = np.sqrt(np.mean((estimate - truth) ** 2))
    return (
        rmse,
        np.corrcoef(estimate, truth)[0, 1],
        (said & was).sum() / (said | was).sum(),
        estimate.sum() / truth.sum(),
    )


def main(folder: Path) -> None:
    rates = list(rates_in(folder))
    # Both ways of leaving out every other image: each but the first and the last is left out once.
    cases = [estimates(rates[index : index + 3]) for index in range(len(rates) - 2)]
    truth, plain, moved = np.concatenate(cases, axis=1)
    print(
        f"{len(cases)} images left out, {truth.size:,} cells, {(truth >= RAIN_MM_H).sum():,} with 1 mm/h or more"
    )
    print("         RMSE mm/h  correlation  CSI 1 mm/h  volume ratio")
    for name, estimate in (("plain", plain), ("motion", moved)):
        print("{:7}{:11.3f}{:13.3f}{:12.3f}{:14.3f}".format(name, *scores(estimate, truth)))
    wins = sum(scores(case[2], case[0])[0] < scores(case[1], case[0])[0] for case in cases)
    print(f"motion has the lower RMSE in {wins} of {len(cases)} images")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
