"""The cells of a point or an area, read from one product after another."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

from db.store import ProductStore
from db.tables import Product
from hecore.kinds import kind_of
from hecore.quality import Quality
from portal.rasters.datasets import Bounds, open_dataset, shifts_onto

log = logging.getLogger(__name__)

BLOCK_CELLS = 512
THREADS = 8
CELLS_IN_MEMORY = 8_000_000


class Sample(NamedTuple):
    """One entry for each cell of a footprint. `values` is NaN wherever there is none."""

    values: NDArray[np.float32]
    quality: NDArray[np.uint8]
    inside: NDArray[np.bool_]
    unreadable: bool = False


class Piece(NamedTuple):
    """The cells of a footprint that one block holds."""

    members: NDArray
    rows: NDArray
    columns: NDArray
    window: Window


class Footprint:
    """Places, each with a weight. `box` is west, south, east, north, and may run past 180°."""

    def __init__(self, lat: NDArray, lon: NDArray, weights: NDArray, box: Bounds) -> None:
        self.weights, self.box = weights / weights.sum(), box
        self.blocks = np.unique(lat // 10 * 100 + lon // 10).size
        self._pieces = lru_cache(maxsize=4)(partial(_pieces, lat, lon))

    @classmethod
    def of_point(cls, lat: float, lon: float) -> "Footprint":
        wrapped = round((lon + 180) % 360 - 180, 9)
        return cls(np.array([lat]), np.array([lon]), np.ones(1), (wrapped, lat, wrapped, lat))

    def read(self, store: ProductStore, product: Product) -> Sample:
        """A file that is lost or damaged costs a series that time alone."""
        sample = self._blank()
        if not shifts_onto(product, self.box):
            return sample
        try:
            for key, into in ((product.store_key, sample.values), (product.quality_key, sample.quality)):
                with open_dataset(store.gdal_path(key)) as cog:
                    for members, rows, columns, window in self._pieces(cog.transform, cog.shape):
                        into[members], sample.inside[members] = (
                            cog.read(1, window=window)[rows, columns],
                            True,
                        )
        except (FileNotFoundError, RasterioIOError) as error:
            log.error("Product %s cannot be read: %s", product.id, " ".join(str(error).split()))
            return self._blank()._replace(unreadable=True)
        if kind_of(product).quality == "flags":
            sample.inside[sample.quality >= int(Quality.OUTSIDE_SCAN)] = False
        sample.values[~(sample.inside & np.isfinite(sample.values))] = np.nan
        return sample

    def read_each(self, store: ProductStore, products: Sequence[Product]) -> Iterator[Sample]:
        """In order. Waiting for the store and inflating both let other threads run."""
        batch = max(CELLS_IN_MEMORY // self.weights.size, 2)
        pool = ThreadPoolExecutor(THREADS)
        try:
            for first in range(0, len(products), batch):
                yield from pool.map(partial(self.read, store), products[first : first + batch])
        finally:
            pool.shutdown(cancel_futures=True)

    def _blank(self) -> Sample:
        size = self.weights.size
        return Sample(np.full(size, np.nan, np.float32), np.zeros(size, np.uint8), np.zeros(size, np.bool_))


def _pieces(lat: NDArray, lon: NDArray, transform: Affine, shape: tuple[int, int]) -> list[Piece]:
    """A cell owns its western and northern edges."""
    height, width = shape
    # Rounded first, so that a point on an edge is not thrown into the next cell by the last bit.
    columns = np.floor((np.round(lon - transform.c, 9) % 360 / transform.a).round(6)).astype(np.int32)
    rows = np.floor(((lat - transform.f) / transform.e).round(6)).astype(np.int32)
    inside = np.flatnonzero((rows >= 0) & (rows < height) & (columns < width))
    blocks = rows[inside] // BLOCK_CELLS * width + columns[inside] // BLOCK_CELLS
    pieces = []
    for block in np.unique(blocks):
        members = inside[blocks == block]
        down, across = rows[members], columns[members]
        top, left = int(down.min()), int(across.min())
        window = Window(left, top, int(across.max()) + 1 - left, int(down.max()) + 1 - top)
        pieces.append(Piece(members, down - top, across - left, window))
    return pieces
