"""A layer of the map as a COG: one band, with no quality beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.io import MemoryFile

from hecore.files import writing

# The portal reads layers, and does without numba.
if TYPE_CHECKING:
    from hecore.geometry.grids import LatLonGrid

KELVIN = "K"
# An infrared layer holds whole kelvins above this in a byte, and 0 for no data.
KELVIN_OFFSET = 100


@dataclass(frozen=True)
class LayerRaster:
    """`values` are bytes if `units` is kelvin; otherwise float32 rain, with NaN for no data."""

    values: NDArray
    grid: "LatLonGrid"
    units: str


def packed_kelvin(kelvin: NDArray) -> NDArray[np.uint8]:
    counts = np.clip(np.rint(kelvin - KELVIN_OFFSET), 1, 255)
    return np.nan_to_num(counts, copy=False).astype(np.uint8)


def write_layer(raster: LayerRaster, path: Path, tags: Mapping[str, str]) -> None:
    is_packed = raster.units == KELVIN
    # In memory first: GDAL only logs a write that fails while it closes a file.
    with rasterio.Env(COG_TMP_COMPRESSION="NONE"), MemoryFile() as memory:
        with memory.open(
            driver="COG",
            height=raster.grid.shape[0],
            width=raster.grid.shape[1],
            count=1,
            dtype=raster.values.dtype,
            nodata=0 if is_packed else np.nan,
            crs=raster.grid.crs,
            transform=raster.grid.transform,
            compress="DEFLATE",
            level=1,
            predictor="YES" if is_packed else "NO",
            overview_resampling="AVERAGE",
            num_threads="ALL_CPUS",
        ) as cog:
            cog.write(raster.values, 1)
            cog.update_tags(**tags, units=raster.units)
            cog.units, cog.offsets = (raster.units,), (KELVIN_OFFSET if is_packed else 0,)
        with writing(path):
            path.write_bytes(memory.getbuffer())
