"""A product's own cells, never resampled: under a `Footprint`, at one point, and counted by their quality."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import lru_cache, partial
from typing import Literal, NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from pydantic import BaseModel, Field
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

from db.store import ProductStore, product_store
from db.tables import Product
from hecore.kinds import kind_of
from hecore.quality import MEANINGS, Quality
from portal.http.refusals import DamagedProduct
from portal.labels import flag_names, flag_notes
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
                        into[members] = cog.read(1, window=window)[rows, columns]
                        sample.inside[members] = True
        except (FileNotFoundError, RasterioIOError) as error:
            # GDAL calls a bucket that is away a bad file. This raises for that, so that no total comes out too low.
            with suppress(FileNotFoundError):
                store.size_bytes(product.store_key)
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


class Reading(BaseModel):
    status: Literal["rain", "no_rain", "no_data", "outside"]
    value: float | None = Field(default=None, description="Null for no data and outside; 0 only for no rain.")
    units: str
    flags: list[str] = Field(default=[], description="The names of a rate's quality flags.")
    observed_percent: int | None = Field(
        default=None, description="How much of a total's period was observed."
    )
    notes: list[str] = Field(default=[], description="The quality, in plain words.")


def read_point(product: Product, lat: float, lon: float) -> Reading:
    """The cell that holds the point. A cell owns its western and northern edges."""
    sample = Footprint.of_point(lat, lon).read(product_store(), product)
    if sample.unreadable:
        raise DamagedProduct(f"product {product.id}")
    reading = Reading(status="no_data" if sample.inside[0] else "outside", units=product.units)
    if not sample.inside[0]:
        return reading
    value, quality = sample.values[0], int(sample.quality[0])
    if not np.isnan(value):
        reading.status = "rain" if value > 0 else "no_rain"
        # By way of its shortest spelling, or float32's 12.3 would be reported as 12.300000190734863.
        reading.value = float(str(value))
    if kind_of(product).quality == "percent":
        reading.observed_percent, reading.notes = quality, [f"{quality}% of the period was observed"]
    else:
        reading.flags, reading.notes = flag_names(Quality(quality)), flag_notes(Quality(quality))
    return reading


# From, below, and in words. Totals are given no value under 75%.
_COMPLETENESS = (
    (100, 101, "observed for the whole period"),
    (90, 100, "observed for 90 to 99% of it, and scaled up to the whole"),
    (75, 90, "observed for 75 to 89% of it, and scaled up to the whole"),
    (1, 75, "observed for under 75% of it, which is too little for a total"),
)


class Share(NamedTuple):
    words: str
    cells: int
    fraction: float


class Shares(NamedTuple):
    """The shares are of the `observed` cells. The `unobserved` lie outside the scan, or were never observed."""

    rows: list[Share]
    observed: int
    unobserved: int


def quality_shares(product: Product) -> Shares:
    """How many cells carry each quality flag; for a total, how completely they were observed."""
    counts, codes = _cells_by_code(product_store().gdal_path(product.quality_key)), np.arange(256)
    if kind_of(product).quality == "percent":
        is_observed = (codes > 0) & (codes <= 100)
        groups = {words: (low <= codes) & (codes < high) for low, high, words in _COMPLETENESS}
    else:
        is_observed = codes & Quality.OUTSIDE_SCAN == 0
        groups = {"no flag": codes == 0} | {words: codes & flag != 0 for flag, words in MEANINGS.items()}
    observed = int(counts[is_observed].sum())
    cells = {words: int(counts[members & is_observed].sum()) for words, members in groups.items()}
    rows = [Share(words, count, count / observed) for words, count in cells.items() if count]
    return Shares(rows, observed, int(counts.sum()) - observed)


@lru_cache(maxsize=256)
def _cells_by_code(path: str) -> np.ndarray:
    """Of every cell, since an overview would lose the rare flags. A stored file never changes."""
    counts = np.zeros(256, np.int64)
    with open_dataset(path) as cog:
        for _, window in cog.block_windows(1):
            counts += np.bincount(cog.read(1, window=window).ravel(), minlength=256)
    return counts
