"""A product as a coloured map tile."""

import hashlib
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import rasterio
from morecantile import Tile
from numpy.typing import NDArray
from PIL import Image
from rasterio.windows import Window

from db.store import product_store
from db.tables import Layer, Product
from hecore.formats.layer import KELVIN, KELVIN_OFFSET
from hecore.maps.palette import CLOUDS, DRY, HATCH, LEGENDS, MISSING, legend_for
from hecore.quality import Quality
from portal.rasters.tile_grid import TILE_PX

# The cells of a latitude-longitude raster under a tile's pixels.
#
# Mercator's rows are parallels and its columns meridians, so two lists of indices do the work of a warp.


@dataclass(frozen=True)
class TileCells:
    """The tile's rows and columns whose centres lie in a raster, and their degrees from its north-west corner."""

    rows: NDArray
    cols: NDArray
    south_deg: NDArray
    east_deg: NDArray
    pixel_deg: float

    @classmethod
    def of(cls, raster: Product | Layer, tile: Tile) -> "TileCells | None":
        share = (np.arange(TILE_PX) + 0.5) / TILE_PX
        lon_deg = 360 * (tile.x + share) / 2**tile.z - 180
        lat_deg = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (tile.y + share) / 2**tile.z))))
        south_deg, east_deg = raster.north - lat_deg, (lon_deg - raster.west) % 360
        rows = np.flatnonzero((south_deg >= 0) & (lat_deg > raster.south))
        cols = np.flatnonzero(east_deg < raster.east - raster.west)
        if not (rows.size and cols.size):
            return None
        return cls(rows, cols, south_deg[rows], east_deg[cols], 360 / TILE_PX / 2**tile.z)

    @property
    def pixels(self) -> tuple[slice, NDArray]:
        """An index into the tile. Across the antimeridian the columns may be in two runs."""
        return slice(self.rows[0], self.rows[-1] + 1), self.cols

    def nearest(self, key: str) -> NDArray:
        cells, rows, cols = self._window(key)
        return cells.take(rows.astype(np.intp), 0, mode="clip").take(cols.astype(np.intp), 1, mode="clip")

    def smooth(self, key: str) -> NDArray[np.float32]:
        """Bilinear, for a raster in which 0 is no data. That becomes NaN, and takes no part in its neighbours."""
        cells, rows, cols = self._window(key)
        sums = np.array([cells, cells > 0], np.float32)
        for axis, centres in ((1, rows - 0.5), (2, cols - 0.5)):
            before = np.floor(centres).astype(np.intp)
            share = (centres - before).astype(np.float32).reshape((-1, 1) if axis == 1 else -1)
            one, other = (sums.take(before + step, axis, mode="clip") for step in (0, 1))
            sums = one + share * (other - one)
        return sums[0] / np.where(sums[1] >= 0.5, sums[1], np.float32(np.nan))

    def _window(self, key: str) -> tuple[NDArray, NDArray, NDArray]:
        """From the overview that is just finer than the pixels, with each pixel's fractional row and column in it."""
        with rasterio.open(product_store().gdal_path(key)) as cog:
            width_deg, height_deg = cog.res
            step = 2 ** max(math.floor(math.log2(self.pixel_deg / width_deg)), 0)
            rows, cols = self.south_deg / height_deg, self.east_deg / width_deg
            (top, bottom), (left, right) = _span(rows, step, cog.height), _span(cols, step, cog.width)
            height, width = bottom - top, right - left
            shape = math.ceil(height / step), math.ceil(width / step)
            cells = cog.read(1, window=Window(left, top, width, height), out_shape=shape)
        return cells, (rows - top) * shape[0] / height, (cols - left) * shape[1] / width


def _span(indices: NDArray, step: int, size: int) -> tuple[int, int]:
    """In whole steps, with room to interpolate."""
    first, last = math.floor(indices.min() / step - 0.5), math.ceil(indices.max() / step + 0.5)
    return min(max(first * step, 0), size - 1), min(last * step, size)


# Not the flags that cover a whole product, which would hatch all of it and single out nothing.
DOUBTFUL = (
    Quality.BAD_INPUT
    | Quality.HIGH_VIEW_ANGLE
    | Quality.HIDDEN_BY_CLOUD
    | Quality.COLD_GROUND
    | Quality.FEWER_INPUTS
)
LEAST_OBSERVED_PERCENT = 90  # ours
# Raise it when the same file and colours would give other pixels.
_DRAWING_VERSION = 2
_LOOK = repr((_DRAWING_VERSION, LEGENDS, DRY, MISSING, HATCH, int(DOUBTFUL), LEAST_OBSERVED_PERCENT))
# 1 on the dark lines and 2 on the light ones. Their spacing divides the tile, so they run on into the next.
_STRIPES = np.array([1, 2, 0, 0, 0, 0, 0, 0], np.uint8)[np.add(*np.indices((TILE_PX, TILE_PX))) % 8]


def edition_of(*store_keys: str) -> str:
    """Changes whenever the pixels could: a rebuilt catalogue reuses ids, and an upgrade may recolour."""
    return hashlib.sha256(repr((store_keys, _LOOK)).encode()).hexdigest()[:12]


def tile_url(product: Product) -> str:
    return f"/tiles/{product.id}/{{z}}/{{x}}/{{y}}.png?v={edition_of(product.store_key)}"


def draw_tile(product: Product, tile: Tile, doubt: bool = False) -> bytes:
    """A PNG, clear where the tile lies outside the product's bounds. `doubt` hatches the doubtful cells."""
    legend, picture = legend_for(product.units), np.zeros((TILE_PX, TILE_PX), np.uint8)
    colours = legend.table
    if under := TileCells.of(product, tile):
        classes = legend.classes(under.nearest(product.store_key))
        if doubt:
            quality = under.nearest(product.quality_key)
            doubtful = (
                quality < LEAST_OBSERVED_PERCENT if product.period_hours else quality & int(DOUBTFUL) > 0
            )
            has_value = classes < len(colours) - 1
            classes += _STRIPES[under.pixels] * (doubtful & has_value) * len(colours)
            colours = np.concatenate([colours, *(_crossed_by(line, colours) for line in HATCH)])
        picture[under.pixels] = classes
    return paletted_png(picture, colours)


def paletted_png(picture: NDArray[np.uint8], colours: NDArray[np.uint8]) -> bytes:
    image, png = Image.fromarray(picture), io.BytesIO()
    image.putpalette(colours[:, :3].tobytes())
    image.save(png, "PNG", transparency=colours[:, 3].tobytes(), compress_level=3)
    return png.getvalue()


def _crossed_by(line: tuple[int, int, int, int], colours: NDArray[np.uint8]) -> NDArray[np.uint8]:
    below = Image.fromarray(colours[None])
    return np.asarray(Image.alpha_composite(below, Image.new("RGBA", below.size, line)))[0]


# Infrared or radar as a map tile.


def layer_edition(layers: Sequence[Layer]) -> str:
    return edition_of(*(layer.store_key for layer in layers), repr(CLOUDS))


def draw_layer_tile(layers: Sequence[Layer], tile: Tile) -> bytes:
    """Of several, a pixel takes the one whose middle is nearest. All that radar does not see is veiled."""
    is_infrared = layers[0].units == KELVIN
    values = np.full((TILE_PX, TILE_PX), np.nan, np.float32)
    off_middle_deg = np.full(values.shape, np.inf, np.float32)
    for layer in layers:
        if under := TileCells.of(layer, tile):
            at, key = under.pixels, layer.store_key
            cells = under.smooth(key) + KELVIN_OFFSET if is_infrared else under.nearest(key)
            own_deg = np.abs(under.east_deg - (layer.east - layer.west) / 2)
            better = ~np.isnan(cells) & (own_deg < off_middle_deg[at])
            values[at] = np.where(better, cells, values[at])
            off_middle_deg[at] = np.where(better, own_deg, off_middle_deg[at])
    legend = CLOUDS if is_infrared else legend_for(layers[0].units)
    return paletted_png(legend.classes(values), legend.table)
