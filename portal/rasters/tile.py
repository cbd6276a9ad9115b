"""A product as a coloured map tile."""

import hashlib
import io
import math

import numpy as np
from morecantile import Tile
from numpy.typing import NDArray
from PIL import Image
from rasterio.crs import CRS
from rio_tiler.io import Reader

from db.store import product_store
from db.tables import Product
from hecore.maps.palette import DRY, MISSING, legend_for
from portal.tile_grid import GRID, TILE_PX, to_pixels

RADIUS_M = 6378137
# EPSG:3857, but `over` lets longitude run past ±180°, as it does in a product across the antimeridian.
UNWRAPPED_MERCATOR = CRS.from_dict(proj="merc", a=RADIUS_M, b=RADIUS_M, nadgrids="@null", over=True)


def tile_edition(product: Product) -> str:
    """Changes whenever the pixels could: a rebuilt catalogue reuses ids, and an upgrade may recolour."""
    look = (product.store_key, legend_for(product.units), DRY, MISSING)
    return hashlib.sha256(repr(look).encode()).hexdigest()[:12]


def draw_tile(product: Product, tile: Tile) -> bytes:
    """A PNG, clear where the tile lies outside the product's bounds."""
    picture = np.zeros((TILE_PX, TILE_PX, 4), np.uint8)
    for turn in (-1, 0, 1):
        covered = _covered_pixels(product, tile, turn)
        if covered.any():
            picture[covered] = legend_for(product.units).rgba(_read(product, tile, turn)[covered])
    # Not rio-tiler's `render`: it swaps the process's warning filters, which threads share.
    png = io.BytesIO()
    Image.fromarray(picture).save(png, "PNG")
    return png.getvalue()


def _covered_pixels(product: Product, tile: Tile, turn: int) -> NDArray[np.bool_]:
    """Those whose centres lie in the product, when the tile is moved east by whole turns of the Earth."""
    lon = np.array([product.west, product.east]) - 360 * turn
    (left, right), (top, bottom) = to_pixels(tile, lon, np.array([product.north, product.south]))
    centres = np.arange(TILE_PX) + 0.5
    return np.outer((top <= centres) & (centres < bottom), (left <= centres) & (centres < right))


def _read(product: Product, tile: Tile, turn: int) -> np.ma.MaskedArray:
    left_m, bottom_m, right_m, top_m = GRID.xy_bounds(tile)
    shift_m = turn * math.tau * RADIUS_M
    with Reader(product_store().gdal_path(product.store_key)) as cog:
        image = cog.part(
            (left_m + shift_m, bottom_m, right_m + shift_m, top_m),
            dst_crs=UNWRAPPED_MERCATOR,
            bounds_crs=UNWRAPPED_MERCATOR,
            height=TILE_PX,
            width=TILE_PX,
        )
    return image.array[0]
