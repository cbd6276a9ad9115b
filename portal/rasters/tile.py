"""Web Mercator tiles: their addresses, and `draw_tile`, which colours any variable by its legend."""

import hashlib
import io
import re
from collections.abc import Callable, Sequence

import numpy as np
from morecantile import Tile
from numpy.typing import NDArray
from PIL import Image
from rio_tiler.constants import WEB_MERCATOR_TMS

from db.store import product_store
from db.tables import Product
from hecore.maps.palette import CLOUDS, DRY, HATCH, LEGENDS, MISSING, CloudShades, Legend
from hecore.quality import Quality
from portal.http.refusals import WrongParameter
from portal.rasters.datasets import resample, shifts_onto

GRID = WEB_MERCATOR_TMS
TILE_PX = 256
MERCATOR_LIMIT_DEG = 85.06

# Not the flags that cover a whole product, which would hatch all of it and single out nothing.
LOW_QUALITY_FLAGS = (
    Quality.BAD_INPUT
    | Quality.HIGH_VIEW_ANGLE
    | Quality.HIDDEN_BY_CLOUD
    | Quality.COLD_GROUND
    | Quality.FEWER_INPUTS
)
LEAST_OBSERVED_PERCENT = 90  # ours
# Raise it when the same file and colours would give other pixels.
_DRAWING_VERSION = 3
_STYLE = repr(
    (_DRAWING_VERSION, LEGENDS, CLOUDS, DRY, MISSING, HATCH, int(LOW_QUALITY_FLAGS), LEAST_OBSERVED_PERCENT)
)
# 1 on the dark lines and 2 on the light ones. Their spacing divides the tile, so they run on into the next.
_STRIPES = np.array([1, 2, 0, 0, 0, 0, 0, 0], np.uint8)[np.add(*np.indices((TILE_PX, TILE_PX))) % 8]

QualityMask = Callable[[NDArray[np.uint8]], NDArray[np.bool_]]


def draw_tile(
    rasters: Sequence[Product],
    tile: Tile,
    legend: Legend | CloudShades,
    *,
    smooth: bool = False,
    outside_is_missing: bool = False,
    hatch: QualityMask | None = None,
) -> bytes:
    """A paletted PNG.

    Args:
        rasters: One, or the parts of a mosaic. A pixel takes the part with a value whose middle is nearest.
        tile: Of `GRID`.
        legend: Turns values, in the units that the file's scale and offset give, into colours.
        smooth: Interpolate between cells, as suits a temperature. Missing cells then count as outside.
        outside_is_missing: Draw what no raster covers as missing, as for radar. Otherwise it is clear.
        hatch: Says from the values of the quality file which cells to hatch: `is_flagged`, for example.
    """
    store, box, shape = product_store(), GRID.bounds(tile), (TILE_PX, TILE_PX)
    lon_deg = box.left + (np.arange(TILE_PX) + 0.5) * (box.right - box.left) / TILE_PX

    def read(key: str, smooth: bool) -> np.ma.MaskedArray:
        return resample(store.gdal_path(key), box, shape, mercator_m=GRID.xy_bounds(tile), smooth=smooth)

    values, nearest_deg = np.full(shape, np.nan, np.float32), np.full(shape, np.inf)
    covered, hatched = np.full(shape, outside_is_missing), np.zeros(shape, bool)
    for raster in rasters:
        if not shifts_onto(raster, box):
            continue
        cells = read(raster.store_key, smooth)
        off_middle_deg = np.abs((lon_deg - (raster.west + raster.east) / 2 + 180) % 360 - 180)
        better = ~np.isnan(cells.data) & (off_middle_deg < nearest_deg)
        covered |= ~cells.mask
        np.copyto(values, cells.data, where=better)
        np.copyto(nearest_deg, off_middle_deg, where=better)
        if hatch:
            np.copyto(
                hatched, hatch(read(raster.quality_key, False).filled(0).astype(np.uint8)), where=better
            )
    colours = np.vstack([legend.table, np.array([DRY], np.uint8)])
    classes = np.where(covered, legend.classes(values), np.uint8(len(colours) - 1))
    if hatch:
        classes += _STRIPES * hatched * len(colours)
        colours = np.concatenate([colours, *(_crossed_by(line, colours) for line in HATCH)])
    return _paletted_png(classes, colours)


def is_flagged(flags: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """The cells of a rate to hatch."""
    return flags & int(LOW_QUALITY_FLAGS) > 0


def is_poorly_observed(observed_percent: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """The cells of a total to hatch."""
    return observed_percent < LEAST_OBSERVED_PERCENT


def _crossed_by(line: tuple[int, int, int, int], colours: NDArray[np.uint8]) -> NDArray[np.uint8]:
    below = Image.fromarray(colours[None])
    return np.asarray(Image.alpha_composite(below, Image.new("RGBA", below.size, line)))[0]


def _paletted_png(classes: NDArray[np.uint8], colours: NDArray[np.uint8]) -> bytes:
    """A byte for each pixel, where rio-tiler's `render` would write four."""
    image, png = Image.fromarray(classes), io.BytesIO()
    image.putpalette(colours[:, :3].tobytes())
    image.save(png, "PNG", transparency=colours[:, 3].tobytes(), compress_level=3)
    return png.getvalue()


def tile_etag(*store_keys: str) -> str:
    """Changes whenever the pixels could: a rebuilt catalogue reuses ids, and an upgrade may recolour."""
    return hashlib.sha256(repr((store_keys, _STYLE)).encode()).hexdigest()[:12]


def tile_url(product: Product) -> str:
    return f"/tiles/{product.id}/{{z}}/{{x}}/{{y}}.png?v={tile_etag(product.store_key)}"


def parse_tile(z: str, x: str, y: str) -> Tile:
    zoom = _whole_number("z", z, GRID.maxzoom)
    return Tile(_whole_number("x", x, 2**zoom - 1), _whole_number("y", y, 2**zoom - 1), zoom)


def _whole_number(name: str, text: str, largest: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) > largest:
        raise WrongParameter(name, f"must be a whole number from 0 to {largest}")
    return int(text)


def to_pixels(tile: Tile, lon: NDArray, lat: NDArray) -> tuple[NDArray, NDArray]:
    """Columns and rows from the tile's corner. Unlike `GRID.xy`, it takes arrays, and goes on past ±180°."""
    northing = np.arcsinh(np.tan(np.radians(np.clip(lat, -MERCATOR_LIMIT_DEG, MERCATOR_LIMIT_DEG))))
    across, down = 2**tile.z * (0.5 + lon / 360), 2**tile.z * (0.5 - northing / (2 * np.pi))
    return (across - tile.x) * TILE_PX, (down - tile.y) * TILE_PX
