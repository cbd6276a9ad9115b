"""The cells of a point or an area, read from one product after another."""

import logging
import struct
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import RasterioIOError
from zlib_ng import zlib_ng as zlib  # several times as fast on the long dry runs of a rain map

from db.store import ProductStore
from db.tables import Product
from hecore.quality import Quality
from portal.http.refusals import DamagedProduct

# Cells of a product's file without GDAL, whose opening of a file costs more than reading a cell.
#
# Only the layout that we write is understood (TIFF 6.0, GeoTIFF 1.1): any other raises `UnknownLayout`.

# A full disk's directories and tables of blocks take about 6 kB.
HEAD_BYTES = 16384
# A block that is all dry or all missing packs to less than this, and to the same bytes in every file.
PLAIN_BLOCK_BYTES = 6144

WIDTH, HEIGHT, BITS, COMPRESSION, BANDS, PREDICTOR = 256, 257, 258, 259, 277, 317
BLOCK_WIDTH, BLOCK_HEIGHT, OFFSETS, LENGTHS, SAMPLE_FORMAT = 322, 323, 324, 325, 339
CELL_SIZE, TIE_POINT, GEO_KEYS = 33550, 33922, 34735
DEFLATE, CELL_IS_AREA = 8, (1025, 0, 1, 1)
FIELD_TYPES = {3: ("H", 2), 4: ("I", 4), 12: ("d", 8)}
CELL_TYPES: dict[tuple[int, int], np.dtype] = {(3, 32): np.dtype("<f4"), (1, 8): np.dtype("u1")}


class UnknownLayout(Exception):
    """The file may be sound: GDAL must read it."""


class Grid(NamedTuple):
    west: float
    north: float
    cell_width_deg: float
    cell_height_deg: float
    height: int
    width: int


class BlockFile:
    def __init__(self, store: ProductStore, key: str) -> None:
        self._store, self._key = store, key
        self._head = store.read_range(key, 0, HEAD_BYTES)
        try:
            self._read_directory()
        except (struct.error, KeyError, ValueError) as error:
            raise UnknownLayout from error

    def cells(self, rows: NDArray, columns: NDArray, window: tuple[int, int, int, int]) -> NDArray:
        """`rows` and `columns` count from the corner of `window`: top, bottom, left, right, all included."""
        top, bottom, left, right = window
        (down, row), (across, column) = divmod(top, self._block_height), divmod(left, self._block_width)
        if bottom // self._block_height != down or right // self._block_width != across:
            raise UnknownLayout
        block = down * -(-self.grid.width // self._block_width) + across
        row_bytes = self._block_width * self._type.itemsize
        cells = self._inflate(block, row * row_bytes, (bottom - top + 1) * row_bytes)
        return np.frombuffer(cells, self._type).reshape(-1, self._block_width)[:, column:][rows, columns]

    def _read_directory(self) -> None:
        magic, start = struct.unpack_from("<4sI", self._head)
        if magic != b"II*\0":
            raise UnknownLayout
        (count,) = struct.unpack_from("<H", self._head, start)
        entries = struct.iter_unpack("<HHII", self._head[start + 2 : start + 2 + 12 * count])
        self._fields = {
            tag: (kind, length, where, start + 10 + 12 * place)
            for place, (tag, kind, length, where) in enumerate(entries)
        }
        predictor = self._number(PREDICTOR) if PREDICTOR in self._fields else 1
        keys, tie = self._numbers(GEO_KEYS), self._numbers(TIE_POINT)
        by_area = any(keys[at : at + 4] == CELL_IS_AREA for at in range(4, len(keys), 4))
        layout = self._number(COMPRESSION), self._number(BANDS), predictor, tie[:2], by_area
        if layout != (DEFLATE, 1, 1, (0, 0), True):
            raise UnknownLayout
        self._type = CELL_TYPES[self._number(SAMPLE_FORMAT), self._number(BITS)]
        self._block_height, self._block_width = self._number(BLOCK_HEIGHT), self._number(BLOCK_WIDTH)
        cell_width_deg, cell_height_deg, _ = self._numbers(CELL_SIZE)
        shape = self._number(HEIGHT), self._number(WIDTH)
        self.grid = Grid(tie[3], tie[4], cell_width_deg, cell_height_deg, *shape)

    def _locate(self, tag: int) -> tuple[str, int, int, int]:
        kind, length, where, inline = self._fields[tag]
        code, size = FIELD_TYPES[kind]
        return code, size, length, inline if length * size <= 4 else where

    def _numbers(self, tag: int) -> tuple:
        code, _, length, where = self._locate(tag)
        return struct.unpack_from(f"<{length}{code}", self._head, where)

    def _number(self, tag: int, index: int = 0) -> int:
        code, size, _, where = self._locate(tag)
        return struct.unpack_from(f"<{code}", self._head, where + index * size)[0]

    def _inflate(self, block: int, skipped_bytes: int, needed_bytes: int) -> bytes:
        try:
            start, length = self._number(OFFSETS, block), self._number(LENGTHS, block)
        except (struct.error, KeyError) as error:
            raise UnknownLayout from error
        if not length:
            raise UnknownLayout
        packed = self._head[start : start + length]
        if len(packed) < length:
            packed = self._store.read_range(self._key, start, length)
        try:
            if length <= PLAIN_BLOCK_BYTES and self._looks_constant(packed):
                cells = _inflate_whole(packed)[skipped_bytes : skipped_bytes + needed_bytes]
            else:
                cells = zlib.decompressobj().decompress(packed, skipped_bytes + needed_bytes)[skipped_bytes:]
        except zlib.error as error:  # type: ignore[misc]  # its stub calls the class an instance
            raise DamagedProduct(f"{self._key}: {error}") from error
        if len(packed) < length or len(cells) < needed_bytes:
            raise DamagedProduct(f"{self._key}: is truncated")
        return cells

    def _looks_constant(self, packed: bytes) -> bool:
        """By the checksum that ends it. A wrong guess only costs time."""
        first = zlib.decompressobj().decompress(packed, self._type.itemsize)
        return packed[-4:] == _checksum(first, self._block_height * self._block_width)


@lru_cache(maxsize=64)
def _checksum(cell: bytes, repeats: int) -> bytes:
    return zlib.adler32(cell * repeats).to_bytes(4, "big")


@lru_cache(maxsize=16)
def _inflate_whole(packed: bytes) -> bytes:
    return zlib.decompress(packed)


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
    window: tuple[int, int, int, int]


class Footprint:
    """Places, each with a weight. `box` is west, south, east, north, and may run past 180°."""

    def __init__(
        self, lat: NDArray, lon: NDArray, weights: NDArray, box: tuple[float, float, float, float]
    ) -> None:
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
        if not self._touches(product):
            return sample
        try:
            for key, into in ((product.store_key, sample.values), (product.quality_key, sample.quality)):
                for piece, cells in self._read_file(store, key):
                    into[piece.members], sample.inside[piece.members] = cells, True
        except (FileNotFoundError, RasterioIOError, DamagedProduct) as error:
            log.error("Product %s cannot be read: %s", product.id, " ".join(str(error).split()))
            return self._blank()._replace(unreadable=True)
        if not product.period_hours:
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

    def _touches(self, product: Product) -> bool:
        west, south, east, north = self.box
        # The margin leaves a point on the very edge for the file's own grid to decide.
        return (product.south - 1e-6 <= north and south <= product.north + 1e-6) and any(
            product.west - 1e-6 <= east + turn and west + turn <= product.east + 1e-6
            for turn in (0, -360, 360)
        )

    def _read_file(self, store: ProductStore, key: str) -> list[tuple[Piece, NDArray]]:
        try:
            file = BlockFile(store, key)
            return [(piece, file.cells(*piece[1:])) for piece in self._pieces(file.grid)]
        except UnknownLayout:
            with rasterio.open(store.gdal_path(key)) as cog:
                grid = Grid(cog.bounds.left, cog.bounds.top, *cog.res, *cog.shape)
                return [(piece, _read_with_gdal(cog, piece)) for piece in self._pieces(grid)]


def _read_with_gdal(cog: rasterio.DatasetReader, piece: Piece) -> NDArray:
    top, bottom, left, right = piece.window
    return cog.read(1, window=((top, bottom + 1), (left, right + 1)))[piece.rows, piece.columns]


def _pieces(lat: NDArray, lon: NDArray, grid: Grid) -> list[Piece]:
    """A cell owns its western and northern edges."""
    # Rounded first, so that a point on an edge is not thrown into the next cell by the last bit.
    columns = np.floor((np.round(lon - grid.west, 9) % 360 / grid.cell_width_deg).round(6)).astype(np.int32)
    rows = np.floor(((grid.north - lat) / grid.cell_height_deg).round(6)).astype(np.int32)
    inside = np.flatnonzero((rows >= 0) & (rows < grid.height) & (columns < grid.width))
    blocks = rows[inside] // BLOCK_CELLS * grid.width + columns[inside] // BLOCK_CELLS
    pieces = []
    for block in np.unique(blocks):
        members = inside[blocks == block]
        down, across = rows[members], columns[members]
        window = int(down.min()), int(down.max()), int(across.min()), int(across.max())
        pieces.append(Piece(members, down - window[0], across - window[2], window))
    return pieces
