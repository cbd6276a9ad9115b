"""Products as Cloud-Optimized GeoTIFFs: the values, and their quality in a file beside them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray

from hecore.quality import Quality


@dataclass(frozen=True)
class Raster:
    """A north-up map. `values` is float32 with NaN for no data; `quality` is uint8.

    For a rate (`tags["units"]` is mm/h) `quality` holds `Quality` bits; for a total, the observed percentage.
    """

    values: NDArray[np.float32]
    quality: NDArray[np.uint8]
    crs: str
    transform: Affine
    tags: Mapping[str, str]


def quality_path(path: Path) -> Path:
    return path.with_suffix(".quality.tif")


def write_cogs(raster: Raster, path: Path, quality: Path) -> None:
    """Write both files in place. Callers make them appear whole."""
    _write(raster, raster.values, path, raster.tags, "AVERAGE")
    legend = {f"flag_{flag.value}": str(flag.name).lower() for flag in Quality}
    # An average of bit flags is a code that no pixel had.
    _write(raster, raster.quality, quality, {**raster.tags, **legend, "units": "flags"}, "NEAREST")


def _write(raster: Raster, band: NDArray, path: Path, tags: Mapping[str, str], overviews: str) -> None:
    with rasterio.open(
        path,
        "w",
        driver="COG",
        height=band.shape[0],
        width=band.shape[1],
        count=1,
        dtype=band.dtype,
        nodata=np.nan if band.dtype.kind == "f" else None,
        crs=raster.crs,
        transform=raster.transform,
        compress="DEFLATE",
        level=1,
        overview_resampling=overviews,
        num_threads="ALL_CPUS",
    ) as cog:
        cog.write(band, 1)
        cog.update_tags(**tags)
        cog.units = (tags["units"],)
