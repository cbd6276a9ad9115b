"""The web's tile grid: spherical Mercator, numbered from the north-west corner."""

import re
from collections.abc import Sequence

import numpy as np
from morecantile import Tile
from numpy.typing import NDArray
from rio_tiler.constants import WEB_MERCATOR_TMS

from db.tables import Layer
from hecore.geometry.box import Box
from portal.http.refusals import WrongParameter

GRID = WEB_MERCATOR_TMS
TILE_PX = 256
DEEPEST_ZOOM = 24
MERCATOR_LIMIT_DEG = 85.06


def parse_tile(z: str, x: str, y: str) -> Tile:
    zoom = _whole_number("z", z, DEEPEST_ZOOM)
    return Tile(_whole_number("x", x, 2**zoom - 1), _whole_number("y", y, 2**zoom - 1), zoom)


def to_pixels(tile: Tile, lon: NDArray, lat: NDArray) -> tuple[NDArray, NDArray]:
    """Columns and rows from the tile's corner. Longitudes past ±180° carry on past the world's edge."""
    northing = np.arcsinh(np.tan(np.radians(np.clip(lat, -MERCATOR_LIMIT_DEG, MERCATOR_LIMIT_DEG))))
    tiles = 2**tile.z
    return (tiles * (0.5 + lon / 360) - tile.x) * TILE_PX, (
        tiles * (0.5 - northing / (2 * np.pi)) - tile.y
    ) * TILE_PX


def _whole_number(name: str, text: str, largest: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) > largest:
        raise WrongParameter(name, f"must be a whole number from 0 to {largest}")
    return int(text)


# The bounds around several rasters.


def bounds_around(parts: Sequence[Box | Layer]) -> tuple[float, float, float, float]:
    """West, south, east, north, numbered from the same side of the antimeridian as the first part."""
    first = parts[0]
    turns = [360 * round((first.west + first.east - part.west - part.east) / 720) for part in parts]
    west = min(part.west + turn for part, turn in zip(parts, turns, strict=True))
    east = max(part.east + turn for part, turn in zip(parts, turns, strict=True))
    return west, min(part.south for part in parts), min(east, west + 360), max(part.north for part in parts)
