"""The lattice cells under a polygon, each weighed by the square kilometres of it that the polygon covers."""

import math
from itertools import product

import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.feature import JSONFeatureSource
from exactextract.raster import NumPyRasterSource
from numpy.typing import NDArray

from portal.exports.selection import CELLS_PER_DEG
from portal.polygons.region import Region, polygons_of, zone_km2_per_deg
from portal.rasters.cells import Footprint

CELL_DEG = 1 / CELLS_PER_DEG
SHEET_DEG = 10
SHEET_CELLS = round(SHEET_DEG / CELL_DEG)
# An outline along a cell's edge grazes the next cell by rounding, which must not set the maximum.
LEAST_SHARE = 1e-6


def footprint_of(region: Region) -> Footprint:
    west, south, east, north = (math.floor(edge / SHEET_DEG) for edge in region.shape.bounds)
    shapely.prepare(region.shape)
    sheets = product(range(west, east + 1), range(south, north + 1))
    lat, lon, share = np.hstack([_covered(region.shape, x * SHEET_DEG, y * SHEET_DEG) for x, y in sheets])
    if not share.any():
        speck = region.shape.representative_point()
        return Footprint.of_point(speck.y, speck.x)
    lat, lon, share = (column[share > LEAST_SHARE * share.max()] for column in (lat, lon, share))
    cell_km2 = CELL_DEG * (zone_km2_per_deg(lat + CELL_DEG / 2) - zone_km2_per_deg(lat - CELL_DEG / 2))
    return Footprint(lat, lon, share * cell_km2, region.shape.bounds)


def _covered(shape: shapely.Geometry, west: int, south: int) -> NDArray:
    """Rows of latitude, longitude and covered share. Sheet by sheet, so that far-flung parts cost little."""
    edges = west, south, west + SHEET_DEG, south + SHEET_DEG
    sheet = shapely.box(*edges)
    if not shape.intersects(sheet) or (part := polygons_of(shape.intersection(sheet))).is_empty:
        return np.empty((3, 0))
    raster = NumPyRasterSource(np.zeros((SHEET_CELLS, SHEET_CELLS), np.int8), *edges)
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(part)}
    found = exact_extract(raster, JSONFeatureSource([feature]), ["center_y", "center_x", "coverage"])
    cells = found[0]["properties"]
    return np.array([cells["center_y"], cells["center_x"], cells["coverage"]], np.float64)
