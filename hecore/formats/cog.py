"""Products as Cloud-Optimized GeoTIFFs: the values, and their quality in a file beside them."""

import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, MemoryFile

from hecore.errors import FileError
from hecore.quality import Quality
from hecore.whole_files import writing

RATE_UNITS, TOTAL_UNITS = "mm/h", "mm"
FLAG_UNITS, OBSERVED_UNITS = "flags", "percent"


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
    if raster.tags["units"] == TOTAL_UNITS:
        quality_tags, overviews = {"units": OBSERVED_UNITS}, "AVERAGE"
    else:
        # An average of bit flags is a code that no pixel had.
        legend = {f"flag_{flag.value}": str(flag.name).lower() for flag in Quality}
        quality_tags, overviews = {"units": FLAG_UNITS, **legend}, "NEAREST"
    with ThreadPoolExecutor(1) as pool:
        beside = pool.submit(
            _write, raster, raster.quality, quality, {**raster.tags, **quality_tags}, overviews
        )
        _write(raster, raster.values, path, raster.tags, "AVERAGE")
        beside.result()


@contextmanager
def open_raster(path: Path | str, **options: str) -> Iterator[DatasetReader]:
    """Any file that GDAL reads. Whatever goes wrong while it is open names it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            # Absolute, so that a name such as `zip:x` is never taken for an address.
            dataset = rasterio.open(path.absolute() if isinstance(path, Path) else path, **options)
        with dataset:
            yield dataset
    except RasterioError as error:
        raise FileError(path, f"is truncated or damaged ({error.__cause__ or error})") from error


def _write(raster: Raster, band: NDArray, path: Path, tags: Mapping[str, str], overviews: str) -> None:
    # In memory first: GDAL only logs a write that fails while it closes a file.
    # Its draft of the overviews would be compressed, only to be read again.
    with rasterio.Env(COG_TMP_COMPRESSION="NONE"), MemoryFile() as memory:
        with memory.open(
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
        with writing(path):
            path.write_bytes(memory.getbuffer())
