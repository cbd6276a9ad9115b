"""The towns that are worth naming: in a tile, near a point, and by a product's heaviest cells."""

import math
from functools import lru_cache
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from morecantile import Tile
from numpy.typing import NDArray
from pydantic import BaseModel, Field
from pyproj import Geod

from db.store import product_store
from db.tables import Product
from hecore.maps.palette import legend_for
from portal.http.throttle import costly_slot
from portal.places.gazetteer import Town, cosines, gazetteer, unit_vectors
from portal.rasters.cells import read_point
from portal.rasters.datasets import open_dataset
from portal.rasters.tile import TILE_PX, to_pixels

_EARTH = Geod(ellps="WGS84")
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


class NearTown(Town):
    distance_km: float
    direction: str = Field(description="Of the point from the town, as in 12 km NE of it.")


def nearest_town(lat_deg: float, lon_deg: float) -> NearTown:
    towns = gazetteer()
    town = towns.town(int(cosines(towns.directions, unit_vectors(lat_deg, lon_deg)).argmax()))
    azimuth_deg, _, distance_m = _EARTH.inv(town.lon, town.lat, lon_deg, lat_deg)
    return NearTown(
        **vars(town), distance_km=round(distance_m / 1000, 1), direction=_COMPASS[round(azimuth_deg / 45) % 8]
    )


APART_KM = 50  # ours
_RADIUS_KM = 6371.0
# Each patch offers its heaviest cell. At 0.02° its diagonal is about `APART_KM`.
_PATCH_CELLS = 16
# Far out at sea, hundreds of peaks have one nearest town.
_MOST_PEAKS_TRIED = 1000
_known: LRUCache = LRUCache(512)


class Peak(BaseModel):
    value: float = Field(description="Of one cell.")
    lat: float
    lon: float
    observed_percent: int | None = Field(description="Of a total's period, in that cell. Null for a rate.")
    notes: list[str] = Field(description="The cell's quality, in plain words.")
    place: NearTown


class _Cells(NamedTuple):
    values: NDArray
    lat_deg: NDArray
    lon_deg: NDArray


@cached(
    _known, key=lambda product, limit, within_km: (product.store_key, limit, within_km), condition=Condition()
)
def heaviest(product: Product, limit: int, within_km: float | None) -> list[Peak]:
    """Cells well apart, heaviest first, each town once. With `within_km`, only cells so near to a town."""
    # Every viewer asks for the same list. Only the first takes a slot, and the rest wait for its result.
    with costly_slot(is_costly=True):
        return _peaks(product, limit, within_km)


def _peaks(product: Product, limit: int, within_km: float | None) -> list[Peak]:
    cells = _patch_maxima(product)
    directions, left = unit_vectors(cells.lat_deg, cells.lon_deg), np.ones(len(cells.values), bool)
    peaks: dict[tuple[float, float], Peak] = {}
    for _ in range(_MOST_PEAKS_TRIED):
        if len(peaks) == limit or not left.any():
            break
        at = int(left.argmax())
        lat, lon = round(float(cells.lat_deg[at]), 5), round((float(cells.lon_deg[at]) + 180) % 360 - 180, 5)
        town, cleared_km = nearest_town(lat, lon), float(APART_KM)
        if within_km is not None and town.distance_km > within_km:
            cleared_km = 0.99 * (town.distance_km - within_km)  # all of that is too far as well
        elif (town.lat, town.lon) not in peaks:
            reading = read_point(product, lat, lon)
            peaks[town.lat, town.lon] = Peak(
                value=float(str(cells.values[at])),
                lat=lat,
                lon=lon,
                observed_percent=reading.observed_percent,
                notes=reading.notes,
                place=town,
            )
        left &= cosines(directions, directions[:, at]) < math.cos(cleared_km / _RADIUS_KM)
        left[at] = False
    return list(peaks.values())


@cached(LRUCache(4), key=lambda product: product.store_key, condition=Condition())
def _patch_maxima(product: Product) -> _Cells:
    """Those with rain, heaviest first. From the cells themselves: an overview averages a peak away."""
    least, found = np.float32(legend_for(product.units).lower_bounds[0]), [np.empty((3, 0))]
    with open_dataset(product_store().gdal_path(product.store_key)) as cog:
        transform = cog.transform
        for _, window in cog.block_windows(1):
            if np.fmax.reduce(block := cog.read(1, window=window), axis=None) >= least:
                values, rows, cols = _maxima(block, least)
                found.append(np.array([values, rows + window.row_off, cols + window.col_off]))
    values, rows, cols = np.concatenate(found, axis=1)
    order = np.argsort(-values, kind="stable")
    return _Cells(
        values[order].astype(np.float32),
        transform.f + transform.e * (rows[order] + 0.5),
        transform.c + transform.a * (cols[order] + 0.5),
    )


def _maxima(block: NDArray, least: np.float32) -> tuple[NDArray, NDArray, NDArray]:
    side = _PATCH_CELLS
    padded = np.pad(np.where(np.isfinite(block), block, 0), [(0, -size % side) for size in block.shape])
    down, across = padded.shape[0] // side, padded.shape[1] // side
    patches = padded.reshape(down, side, across, side).swapaxes(1, 2).reshape(down, across, -1)
    rows, cols = np.nonzero(patches.max(axis=2) >= least)
    within = patches.argmax(axis=2)[rows, cols]
    return patches[rows, cols, within], rows * side + within // side, cols * side + within % side


# All ours. A label's room is kept across the tiles' edges too.
_ROOM_ACROSS_PX, _ROOM_DOWN_PX = 96, 40
_MOST_LABELS = 5
_MOST_CANDIDATES = 300
_LEAST_POPULATION_BY_ZOOM = (8e6, 8e6, 4e6, 1e6, 300e3, 100e3, 30e3, 10e3, 0)


@lru_cache(maxsize=1024)
def towns_to_label(tile: Tile) -> list[Town]:
    """Largest first. A town is left out if a larger one is within its label's room."""
    towns = gazetteer()
    least = _LEAST_POPULATION_BY_ZOOM[min(tile.z, len(_LEAST_POPULATION_BY_ZOOM) - 1)]
    count = np.count_nonzero(towns.population >= least)
    x, y = to_pixels(tile, towns.lon_deg[:count], towns.lat_deg[:count])
    half = TILE_PX / 2
    near = (np.abs(x - half) < half + _ROOM_ACROSS_PX) & (np.abs(y - half) < half + _ROOM_DOWN_PX)
    rows = np.flatnonzero(near)[:_MOST_CANDIDATES]
    x, y = x[rows], y[rows]
    close = (np.abs(x - x[:, None]) < _ROOM_ACROSS_PX) & (np.abs(y - y[:, None]) < _ROOM_DOWN_PX)
    shown = ~np.tril(close, -1).any(axis=1) & (x >= 0) & (x < TILE_PX) & (y >= 0) & (y < TILE_PX)
    return [towns.town(row) for row in rows[shown][:_MOST_LABELS]]
