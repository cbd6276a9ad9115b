"""A product at a size fit for a picture, from its overviews."""

from pathlib import Path

import numpy as np
from affine import Affine

from hecore.formats.cog import Raster, open_raster


def read_preview(path: Path | str, longest_px: int) -> Raster:
    """Its quality is not read."""
    with open_raster(path) as dataset:
        scale = max(max(dataset.shape) / longest_px, 1)
        rows, cols = (max(round(size / scale), 1) for size in dataset.shape)
        transform = dataset.transform @ Affine.scale(dataset.width / cols, dataset.height / rows)
        values = dataset.read(1, out_shape=(rows, cols))
        return Raster(
            values, np.zeros(values.shape, np.uint8), dataset.crs.to_string(), transform, dataset.tags()
        )
