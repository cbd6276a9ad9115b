"""The yardstick: satpy only reads one band, resamples it to our lattice with its cache, and writes a GeoTIFF."""

import sys
import warnings
from pathlib import Path


def satpy_command(scan: Path, folder: Path) -> list:
    return [sys.executable, "-m", "benchmarks.satpy_regrid", scan, folder]


def main(scan: str, folder: str) -> None:
    warnings.simplefilter("ignore")
    import numpy as np
    from pyresample import create_area_def
    from satpy import Scene

    area = create_area_def("lattice", 4326, area_extent=(-156.3, -81.34, 6.3, 81.34), resolution=0.02)
    scene = Scene(reader="abi_l1b", filenames=[scan])
    scene.load(["C13"])
    regridded = scene.resample(area, resampler="nearest", radius_of_influence=20_000, cache_dir=folder)
    regridded.save_dataset("C13", f"{folder}/satpy.tif", dtype=np.float32, enhance=False, fill_value=np.nan)


if __name__ == "__main__":
    main(*sys.argv[1:])
