"""Write simulated elevation models."""

import numpy as np
import rasterio
from affine import Affine
from pyproj import Transformer

from hecore.geometry.box import Box

# Where the global model is flat.
OCEAN = Box(-141, 40, -140, 41)


def write_dem(folder, height, box=OCEAN, step=0.005, *, epsg=None, units=None, scale=1, offset=0, **options):
    """`height` takes latitudes and longitudes. With `epsg`, the file is in that projection, and so is `step`."""
    to_map = Transformer.from_crs(4326, epsg or 4326, always_xy=True)
    bounds = (box.west, box.south, box.east, box.north)
    west, south, east, north = to_map.transform_bounds(*bounds) if epsg else bounds
    transform = Affine(step, 0, west, 0, -step, north)
    rows, cols = np.indices((round((north - south) / step), round((east - west) / step)))
    lon, lat = to_map.transform(*(transform @ (cols + 0.5, rows + 0.5)), direction="INVERSE")
    profile = {
        "crs": f"EPSG:{epsg or 4326}",
        "count": 1,
        "dtype": "float32",
        "transform": transform,
    } | options
    with rasterio.open(folder / "dem.tif", "w", height=len(lat), width=lat.shape[1], **profile) as dataset:
        if units:
            dataset.units = [units]
        if scale != 1:
            dataset.scales, dataset.offsets = [scale], [offset]
        dataset.write(height(lat, lon).astype(profile["dtype"]), 1)
    return folder / "dem.tif"
