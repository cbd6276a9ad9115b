"""A box and period of one series, and the limits on what is made of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Literal, Self

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.windows import Window

from db.products.publishing import series_label
from db.products.queries import ProductFilter, count_products, list_products
from db.store import product_store
from db.tables import Product
from hecore.geometry.box import CELL_DEG, Box
from hecore.kinds import kind_of
from hecore.quality import Quality
from portal.http.parameters import read_only_catalogue, require_in_order, strict_box
from portal.http.refusals import DamagedProduct, Refusal, WrongParameter
from portal.labels import product_title
from portal.rasters.datasets import bounds_around, open_dataset

CELLS_PER_DEG = round(1 / CELL_DEG)
GLOBE_CELLS = 360 * CELLS_PER_DEG
STRIP_ROWS = 512
# Ours: a week of five-minute scans, three whole disks, and a day of ten-minute scans.
MOST_TIMES, MOST_CELLS, MOST_FRAMES = 2100, 250_000_000, 150

Layer = Literal["rain", "quality"]


@dataclass(frozen=True)
class Block:
    """A box of whole cells of the lattice. Its edges are counted in cells from Greenwich and from the equator."""

    west: int
    south: int
    east: int
    north: int

    @classmethod
    def over(cls, box: Box) -> Self:
        """The cells that the box touches."""
        west, south = (math.floor(round(edge * CELLS_PER_DEG, 6)) for edge in (box.west, box.south))
        east, north = (math.ceil(round(edge * CELLS_PER_DEG, 6)) for edge in (box.east, box.north))
        south = min(south, north - 1) if north > -90 * CELLS_PER_DEG else south
        return cls(west, south, min(max(east, west + 1), west + GLOBE_CELLS), max(north, south + 1))

    @property
    def height(self) -> int:
        return self.north - self.south

    @property
    def width(self) -> int:
        return self.east - self.west

    @property
    def transform(self) -> Affine:
        return Affine(1, 0, self.west / CELLS_PER_DEG, 0, -1, self.north / CELLS_PER_DEG) * Affine.scale(
            1 / CELLS_PER_DEG
        )

    @property
    def box(self) -> Box:
        return Box(*(edge / CELLS_PER_DEG for edge in (self.west, self.south, self.east, self.north)))


def strips(product: Product, layer: Layer, block: Block) -> Iterator[tuple[int, NDArray]]:
    """The block from north to south, each strip after its first row's number."""
    unobserved = int(Quality.OUTSIDE_SCAN) if kind_of(product).quality == "flags" else 0
    key, outside = (
        (product.store_key, np.float32("nan"))
        if layer == "rain"
        else (product.quality_key, np.uint8(unobserved))
    )
    path = product_store().gdal_path(key)
    for row in range(0, block.height, STRIP_ROWS):
        north = block.north - row
        strip = Block(block.west, max(north - STRIP_ROWS, block.south), block.east, north)
        yield row, _read(path, strip, outside)


def _read(path: str, block: Block, outside: np.number) -> NDArray:
    cells = np.full((block.height, block.width), outside)
    with open_dataset(path) as cog:
        own = Block.over(Box(*cog.bounds))
        if (own.height, own.width) != cog.shape or not own.transform.almost_equals(cog.transform, 1e-6):
            raise DamagedProduct(f"{path} is not on the lattice")
        south, north = max(own.south, block.south), min(own.north, block.north)
        for shift in (-GLOBE_CELLS, 0, GLOBE_CELLS):
            west, east = max(own.west + shift, block.west), min(own.east + shift, block.east)
            if west < east and south < north:
                window = Window(west - shift - own.west, own.north - north, east - west, north - south)
                rows = slice(block.north - north, block.north - south)
                cells[rows, west - block.west : east - block.west] = cog.read(1, window=window)
    return cells


@dataclass(frozen=True)
class Selection:
    """`count` is of the whole period; `products` holds the newest `MOST_TIMES` of them, oldest first."""

    products: list[Product]
    count: int
    block: Block

    @property
    def simulated(self) -> bool:
        return any(product.simulated for product in self.products)

    @property
    def title(self) -> str:
        return product_title(self.products[-1]) + (" (simulated)" if self.simulated else "")

    @property
    def cells(self) -> int:
        return self.count * self.block.height * self.block.width

    @property
    def file_stem(self) -> str:
        first, last = self.products[0], self.products[-1]
        times = "-".join(f"{product.time.astimezone(UTC):%Y%m%dT%H%MZ}" for product in (first, last))
        period = series_label(last)
        return f"{'simulated_' if self.simulated else ''}{last.domain}_{last.algorithm}_{period}_{times}"

    def fault_as_cut(self) -> WrongParameter | None:
        if self.count > MOST_TIMES:
            return _too_long(self.count, MOST_TIMES, "a cut")
        if self.cells > MOST_CELLS:
            cause = f"the cut would hold {self.cells:,} cells, and the limit is {MOST_CELLS:,}"
            return WrongParameter("bbox", f"{cause}. Choose a smaller box or a shorter period.")
        return None

    def fault_as_animation(self) -> WrongParameter | None:
        return _too_long(self.count, MOST_FRAMES, "an animation") if self.count > MOST_FRAMES else None


def select(
    domain: str,
    algorithm: str,
    period_hours: int,
    start: datetime | None,
    end: datetime | None,
    bbox: str | None,
) -> Selection:
    """The current products whose time is from `start` to `end`. With no box, all that they cover."""
    require_in_order(start, end)
    box = strict_box(bbox) if bbox else None
    engine = read_only_catalogue()
    wanted = ProductFilter(
        domain, algorithm, period_hours, superseded=False, removed=False, start=start, end=end
    )
    products = list_products(engine, wanted, limit=MOST_TIMES)[::-1]
    if not products:
        raise Refusal(HTTPStatus.NOT_FOUND, "No stored product of this series lies in this period.")
    count = count_products(engine, wanted) if len(products) == MOST_TIMES else len(products)
    footprints = list({Box(each.west, each.south, each.east, each.north): None for each in products})
    whole = Box.between(*bounds_around(footprints))
    if box and not any(box.overlap(footprint) for footprint in footprints):
        raise WrongParameter("bbox", f"lies outside these products, which cover {whole}")
    return Selection(products, count, Block.over(box or whole))


def _too_long(count: int, most: int, what: str) -> WrongParameter:
    cause = f"the period holds {count:,} times, and the limit for {what} is {most:,}"
    return WrongParameter("start", f"{cause}. Choose a shorter period.")
