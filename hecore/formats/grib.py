"""GRIB2: list a file's fields by their numeric codes, and have GDAL decode the ones that are wanted.

GDAL's own list needs tables of names, and decodes every message of a 540 MB file to make it.
Offsets are those of WMO's Manual on Codes, FM 92, counted from 0.
"""

import gzip
import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from PIL.PngImagePlugin import PngImageFile
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, MemoryFile

from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.formats.signature import Container
from hecore.geometry.grids import Axis, LatLonGrid

# The largest grid at 32 bits a point. MRMS inflates to a megabyte or two.
MAX_INFLATED_BYTES = 128 * 2**20

Span = tuple[int, int]  # a first byte, and a size


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield _inflated(file, path) if file.peek(2).startswith(Container.GZIP.value) else file
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise FileError(path, f"is truncated or damaged ({error})") from error
    except OSError as error:
        raise FileError(path, f"cannot be read: {error.strerror}") from error


def _inflated(file: BinaryIO, path: Path) -> BinaryIO:
    contents = io.BytesIO()
    with gzip.open(file) as stream:
        while block := stream.read(2**20):
            if not contents.tell() and not block.startswith(Container.GRIB.value):
                raise OtherKindOfFile(path, "is compressed with gzip, and is no GRIB: unpack it first")
            if contents.tell() + len(block) > MAX_INFLATED_BYTES:
                raise OtherKindOfFile(
                    path, f"inflates to over {MAX_INFLATED_BYTES >> 20} MiB: unpack it first"
                )
            contents.write(block)
    if not contents.tell():
        raise FileError(path, "is empty once unpacked: a failed download?")
    return contents


def read_span(file: BinaryIO, span: Span) -> bytes:
    file.seek(span[0])
    return file.read(span[1])


def signed(octets: bytes) -> int:
    """GRIB keeps the sign in the first bit."""
    value, sign = int.from_bytes(octets), 1 << (8 * len(octets) - 1)
    return sign - value if value & sign else value


INSTANT = 0  # the product template of a plain analysis or forecast
MAX_POINTS = 30_000_000
_MAX_FIELD_BYTES = 9 * MAX_POINTS  # doubles, and a bitmap

_NO_BITMAP, _PNG_PACKING = b"\xff", 41
_PNG_MODES = {8: "L", 16: "I;16"}


@dataclass(frozen=True)
class Field:
    """`parameter` is discipline, category and number. `level` is in SI units; `grid` is north up.

    `centre` made the field by its `process`. A sum over time lasts from the `lead` to `sum_end`.
    """

    path: Path
    offset: int
    length: int
    band: int  # one message may hold several fields
    sections: tuple[Span, ...]
    parameter: tuple[int, int, int]
    template: int
    level_type: int
    level: float | None
    is_layer: bool
    reference_time: datetime
    lead: timedelta | None
    grid: LatLonGrid | None  # None for any other projection
    simulated: bool
    centre: int
    process: int | None
    points: int
    sum_end: datetime | None

    def require_few_points(self, most: int = MAX_POINTS) -> None:
        """Not a part of listing: a larger field of some other quantity is no fault."""
        points = max(self.points, math.prod(self.grid.shape) if self.grid else 0)
        if points > most:
            raise FileError(self.path, f"its {points:,} grid points are over the limit of {most:,}")
        if self._own_bytes() > _MAX_FIELD_BYTES:
            raise FileError(self.path, f"a field's bytes are over the limit of {_MAX_FIELD_BYTES:,}")

    def message(self) -> bytes:
        """A message of this field alone. Among several, GDAL mistakes one for another when threads read them."""
        with opened(self.path) as file:
            parts = [read_span(file, span) for span in ((self.offset, 8), *self.sections)]
        return b"".join([parts[0], self._own_bytes().to_bytes(8), *parts[1:], b"7777"])

    def read(self) -> NDArray[np.float32]:
        """In the file's own units, with NaN where its bitmap says that there is no value."""
        if self.grid is None:
            raise FileError(self.path, "is not on a latitude-longitude grid")
        self.require_few_points()
        values = self._read_png(self.grid.shape)
        if values is None:
            values = self.read_projected()
        if values.shape != self.grid.shape:
            raise self._damaged()
        return values

    def projection(self) -> tuple[str, Affine, tuple[int, int]]:
        """The CRS, transform and shape of what `read_projected` gives."""
        with self._dataset() as dataset:
            if not dataset.crs:
                raise self._damaged()
            return dataset.crs.to_wkt(), dataset.transform, dataset.shape

    def read_projected(self) -> NDArray[np.float32]:
        """As `read`, on a grid of any projection."""
        with self._dataset() as dataset:
            values, nodata = dataset.read(1, out_dtype=np.float32), dataset.nodata
        return values if nodata is None else np.where(values == nodata, np.float32(np.nan), values)

    @contextmanager
    def _dataset(self) -> Iterator[DatasetReader]:
        self.require_few_points()
        # Left to itself, GDAL gives Celsius, and moves the columns east of 180° to the front.
        try:
            with (
                rasterio.Env(GRIB_NORMALIZE_UNITS="NO", GRIB_ADJUST_LONGITUDE_RANGE="NO"),
                MemoryFile(self.message(), ext=".grib2") as memory,
                memory.open(driver="GRIB") as dataset,
            ):
                if math.prod(dataset.shape) != self.points:
                    raise self._damaged()
                yield dataset
        except (RasterioError, OSError) as error:
            raise self._damaged() from error

    def _read_png(self, shape: tuple[int, int]) -> NDArray[np.float32] | None:
        """MRMS's packing, as a table of every count: GDAL goes by way of doubles. None for any other."""
        with opened(self.path) as file:
            grid, _, packing, bitmap = (read_span(file, span) for span in self.sections[-5:-1])
            is_png = int.from_bytes(packing[9:11]) == _PNG_PACKING and len(packing) > 19
            if not (is_png and packing[19] in _PNG_MODES and bitmap[5:] == _NO_BITMAP and grid[71] == 0):
                return None
            data = read_span(file, self.sections[-1])[5:]
        try:
            # Decoding alone does not look at the checksums.
            PngImageFile(io.BytesIO(data)).verify()
            image = PngImageFile(io.BytesIO(data))
            if (image.size[::-1], image.mode) != (shape, _PNG_MODES[packing[19]]):
                return None
            counts = np.asarray(image)
        except (OSError, SyntaxError, ValueError, IndexError) as error:
            raise self._damaged() from error
        (reference,) = struct.unpack_from(">f", packing, 11)
        twos, tens = signed(packing[15:17]), signed(packing[17:19])
        if not (abs(reference) < 1e15 and abs(twos) <= 40 and abs(tens) <= 15):
            raise self._damaged()
        table = (reference + np.arange(2 ** packing[19]) * 2.0**twos) / 10.0**tens
        return table.astype(np.float32)[counts]

    def _own_bytes(self) -> int:
        return 20 + sum(size for _, size in self.sections)

    def _damaged(self) -> FileError:
        return FileError(self.path, f"is damaged in the message at byte {self.offset}")


# A local-use section that holds this marks our simulated files.
SIMULATED = b"simulated"
# A whole step of GFS has about 750.
MAX_FIELDS = 20_000

_HEAD_BYTES = 96  # all that we read of a section
# Some tools pad their messages. A longer blank is a hole in a download.
_MOST_PADDING_BYTES = 4096
_MISSING = 2**32 - 1
_SECONDS_IN_UNIT = {0: 60, 1: 3600, 2: 86400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600, 13: 1}
_EARLIER_BITMAP = b"\xfe"
_PERIOD, _SUM = 8, 1


def list_fields(path: Path) -> list[Field]:
    """Reads headers alone, and checks that every message is whole. The file may be gzipped."""
    fields: list[Field] = []
    offset = 0
    try:
        with opened(path) as file:
            size = file.seek(0, os.SEEK_END)
            while (offset := _past_padding(file, offset)) < size:
                file.seek(offset)
                head = file.read(16)
                if head[:4] == b"GRIB" and head[7:8] == b"\x01":
                    raise OtherKindOfFile(path, "is GRIB edition 1, and only edition 2 is read")
                length = int.from_bytes(head[8:])
                if len(head) < 16 or (head[:4] == b"GRIB" and offset + length > size):
                    raise FileError(path, f"is truncated, in the message at byte {offset}")
                if head[:4] != b"GRIB":
                    raise InputError("no message starts there")
                for field in _fields_in(file, path, offset, length, discipline=head[6]):
                    if len(fields) == MAX_FIELDS:
                        raise FileError(path, f"its fields are over the limit of {MAX_FIELDS:,}: split it")
                    fields.append(field)
                offset += length
    except FileError:
        raise
    except (ValueError, IndexError, KeyError, OverflowError, struct.error) as error:
        raise FileError(path, f"is damaged at byte {offset} ({error})") from error
    return fields


def _past_padding(file: BinaryIO, offset: int) -> int:
    file.seek(offset)
    ahead = file.read(_MOST_PADDING_BYTES)
    return offset + len(ahead) - len(ahead.lstrip(b"\0\r\n"))


def _fields_in(file: BinaryIO, path: Path, offset: int, length: int, discipline: int) -> Iterator[Field]:
    heads: dict[int, bytes] = {}
    spans: dict[int, Span] = {}
    position, end, band, bitmap, last = offset + 16, offset + length - 4, 0, None, 0
    while position < end:
        file.seek(position)
        head = file.read(_HEAD_BYTES)
        size, number = struct.unpack_from(">IB", head)
        if size < 5:
            raise InputError("a section has no length")
        if not last < number <= 7:
            raise InputError("its sections are out of order")
        last = 1 if number == 7 else number
        heads[number], spans[number], position = head[:size], (position, size), position + size
        if number == 6 and head[5:6] == _EARLIER_BITMAP and bitmap:
            spans[6] = bitmap
        elif number == 6 and size > 6:
            bitmap = spans[6]
        elif number == 7:
            if spans.keys() - {2} != {1, 3, 4, 5, 6, 7}:
                raise InputError("the message lacks a section")
            band, sections = band + 1, tuple(spans[n] for n in sorted(spans))
            yield _field(heads, path, (offset, length), band, sections, discipline)
    file.seek(position)
    if position != end or file.read(4) != b"7777":
        raise InputError("the message does not end where it says")


def _field(
    heads: dict[int, bytes], path: Path, message: Span, band: int, sections: tuple[Span, ...], discipline: int
) -> Field:
    product = heads[4]
    template = int.from_bytes(product[7:9])
    # Templates 4.0 to 4.15 all start alike. Of any other we know only the parameter.
    is_common = template <= 15
    unit_s = _SECONDS_IN_UNIT.get(product[17]) if is_common else None
    has_level = is_common and product[23] != 255 and product[24:28] != b"\xff" * 4
    points = int.from_bytes(heads[3][6:10])
    _require_agreement(points, heads[5], heads[7][5:])
    return Field(
        path=path,
        offset=message[0],
        length=message[1],
        band=band,
        sections=sections,
        parameter=(discipline, product[9], product[10]),
        template=template,
        level_type=product[22] if is_common else 255,
        level=signed(product[24:28]) / 10 ** signed(product[23:24]) if has_level else None,
        is_layer=is_common and product[28] != 255,
        reference_time=_time(heads[1], 12),
        lead=None if unit_s is None else timedelta(seconds=unit_s * signed(product[18:22])),
        grid=_grid(heads[3]),
        simulated=heads.get(2, b"")[5:] == SIMULATED,
        centre=int.from_bytes(heads[1][5:7]),
        process=product[13] if is_common else None,
        points=points,
        sum_end=_time(product, 34) if template == _PERIOD and product[46] == _SUM else None,
    )


def _require_agreement(points: int, packing: bytes, data: bytes) -> None:
    values = int.from_bytes(packing[5:9])
    if values > points:
        raise InputError("it has more values than its grid has points")
    # Given a picture of another size, GDAL fills the grid with the reference value and says nothing.
    if data.startswith(b"\x89PNG") and math.prod(struct.unpack_from(">II", data, 16)) != values:
        raise InputError("its picture is not of its grid's size")


def _time(section: bytes, at: int) -> datetime:
    year, month, day, hour, minute, second = struct.unpack_from(">H5B", section, at)
    return datetime(year, month, day, hour, minute, second, tzinfo=UTC)


def _grid(section: bytes) -> LatLonGrid | None:
    if int.from_bytes(section[12:14]) != 0:
        return None
    cols, rows, basic_angle, parts = struct.unpack_from(">IIII", section, 30)
    # MRMS spells out the usual unit, a millionth of a degree.
    in_millionths = basic_angle in (0, _MISSING) or (basic_angle, parts) == (1, 10**6)
    if min(rows, cols) < 2 or _MISSING in (rows, cols) or not in_millionths:
        return None
    first_lat, first_lon, last_lat, last_lon = (signed(section[at : at + 4]) / 1e6 for at in (46, 50, 55, 59))
    west, east = (last_lon, first_lon) if section[71] & 0x80 else (first_lon, last_lon)
    south, north = sorted((first_lat, last_lat))
    if not -90 <= south < north <= 90:
        raise InputError("its latitudes are impossible")
    width = (east - west) % 360 or 360
    y, x = Axis(north, (south - north) / (rows - 1), rows), Axis(west, width / (cols - 1), cols)
    for axis, stated in zip((x, y), struct.unpack_from(">II", section, 63), strict=True):
        if stated not in (0, _MISSING) and not math.isclose(stated / 1e6, abs(axis.step), rel_tol=0.01):
            raise InputError("its grid's corners and steps disagree")
    return LatLonGrid(y, x)
