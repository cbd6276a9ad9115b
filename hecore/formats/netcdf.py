"""Open NetCDF files safely, and unpack their variables."""

import math
import mmap
import struct
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.formats import signature
from hecore.formats.signature import MAX_PIXELS, MAX_SIDE, SIMULATED, Container, require_few

# HDF5 spends kilobytes on each chunk that a read touches, even one that was never written.
MAX_CHUNKS = 100_000
_MAX_CLASSIC_BYTES = 2_000_000_000

# The netCDF library is not thread-safe.
LIBRARY_LOCK = threading.RLock()


@contextmanager
def open_netcdf(path: Path) -> Iterator[netCDF4.Dataset]:
    """The file, with raw values. Whatever goes wrong while it is open names it."""
    container = signature.container_of(path)
    if container is Container.GZIP:
        raise OtherKindOfFile(path, "is compressed with gzip: unpack it first")
    if container not in (Container.HDF5, Container.CLASSIC_NETCDF):
        raise OtherKindOfFile(path, "is not a NetCDF file" + (f" but {container.name}" if container else ""))
    try:
        if container is Container.HDF5:
            _require_sound_layout(path)
        else:
            require_few(path.stat().st_size, _MAX_CLASSIC_BYTES, "bytes of classic NetCDF")
        # From disk, the lost end of a classic file reads as zeros; from memory, it is an error.
        memory = path.read_bytes() if container is Container.CLASSIC_NETCDF else None
        with LIBRARY_LOCK, netCDF4.Dataset(path.absolute(), memory=memory) as dataset:
            dataset.set_auto_maskandscale(False)
            yield dataset
    except FileError:
        raise
    except InputError as error:
        raise FileError(path, str(error)) from error
    except (OSError, RuntimeError, AttributeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FileError(path, f"is truncated or damaged ({cause})") from error


def attributes(owner: netCDF4.Dataset | netCDF4.Variable) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


def is_simulated(dataset: netCDF4.Dataset) -> bool:
    return str(attributes(dataset).get(SIMULATED)).lower() == "true"


def required(dataset: netCDF4.Dataset, name: str) -> netCDF4.Variable:
    if name not in dataset.variables:
        raise InputError(f"lacks the variable {name}")
    return dataset.variables[name]


def scalar(dataset: netCDF4.Dataset, name: str) -> float:
    variable = required(dataset, name)
    if variable.size != 1 or np.isnan(value := unpack(variable, dtype=np.float64).item()):
        raise InputError(f"its {name} is not one valid number")
    return float(value)


def read_slab(variable: netCDF4.Variable, *index: int | slice, most: int = MAX_PIXELS) -> NDArray:
    """The one way to raw values: a file of a kilobyte can declare a terabyte of them.

    `index` is of the first dimensions, and the rest are read whole.
    """
    if isinstance(variable.datatype, netCDF4.VLType) or np.dtype(variable.dtype).kind not in "iuf":
        raise InputError(f"its {variable.name} does not hold numbers")
    index += (slice(None),) * (variable.ndim - len(index))
    spans = [
        range(size)[part] if isinstance(part, slice) else range(part, part + 1)
        for part, size in zip(index, variable.shape, strict=True)
    ]
    require_few(math.prod(map(len, spans)), most, f"values of {variable.name}")
    if isinstance(chunk := variable.chunking(), list):
        # A chunk is inflated whole, however little of it is wanted.
        require_few(math.prod(chunk), MAX_PIXELS, f"values in each chunk of {variable.name}")
        touched = (
            -(-span.stop // side) - span.start // side for span, side in zip(spans, chunk, strict=True)
        )
        require_few(math.prod(touched), MAX_CHUNKS, f"chunks of {variable.name}")
        group = variable.group()
        _require_true_chunks(group.filepath(), f"{group.path.rstrip('/')}/{variable.name}", spans)
    return np.asarray(variable[index or ...])


def coordinate_values(variable: netCDF4.Variable, most: int = MAX_SIDE) -> NDArray:
    return unpack(variable, read_slab(variable, most=most), dtype=np.float64)


def read_image(variable: netCDF4.Variable, y_dim: str, x_dim: str, **positions: int) -> NDArray:
    """Raw values, rows by columns, whatever the order of the dimensions."""
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    if y_dim not in sizes or x_dim not in sizes:
        raise InputError(f"its {variable.name} is not an image on {y_dim} and {x_dim}")
    signature.require_few_pixels(sizes[y_dim], sizes[x_dim])
    for dim in sizes.keys() - {y_dim, x_dim, *positions}:
        if sizes[dim] != 1:
            raise InputError(f"its {variable.name} holds {sizes[dim]} images along {dim}: save one to a file")
    index = [slice(None) if dim in (y_dim, x_dim) else positions.get(dim, 0) for dim in sizes]
    raw = read_slab(variable, *index)
    return raw if variable.dimensions.index(y_dim) < variable.dimensions.index(x_dim) else raw.T


def unpack(
    variable: netCDF4.Variable,
    raw: NDArray | None = None,
    *,
    convert: Callable[[NDArray], NDArray] = np.asarray,
    dtype: type = np.float32,
) -> NDArray:
    """Physical values, passed through `convert`, with NaN for what is missing."""
    raw = read_slab(variable) if raw is None else raw
    described = attributes(variable)
    if raw.dtype.kind in "iu" and raw.itemsize == 2 and raw.size > 2**16:
        # A table of every count costs less than a logarithm for every pixel.
        every_count = np.arange(2**16, dtype=np.uint16).view(raw.dtype)
        return convert(_physical(every_count, described)).astype(dtype)[raw.view(np.uint16)]
    return convert(_physical(raw, described)).astype(dtype, copy=False)


def _physical(raw: NDArray, described: dict[str, Any]) -> NDArray:
    is_unsigned = raw.dtype.kind == "i" and str(described.get("_Unsigned", "")).lower() == "true"
    counts = raw.astype(f"u{raw.itemsize}") if is_unsigned else raw
    missing = _missing(counts, described)
    if "scale_factor" in described or "add_offset" in described:
        scale, offset = (
            np.float64(described.get(*pair)).item() for pair in (("scale_factor", 1), ("add_offset", 0))
        )
        counts = counts.astype(np.float64) * scale + offset
    return np.where(missing, np.nan, counts)


def _missing(counts: NDArray, described: dict[str, Any]) -> NDArray:
    def codes(name: str) -> NDArray:
        """In the counts' own type: a valid range of 0 to -6 on unsigned counts means 0 to 65530."""
        values = np.atleast_1d(described.get(name, []))
        return (
            values.astype(counts.dtype) if values.dtype.kind + counts.dtype.kind in ("iu", "ff") else values
        )

    # What was never written holds the library's own fill, except that every byte is a value.
    default_fill = netCDF4.default_fillvals.get(counts.dtype.str[1:]) if counts.itemsize > 1 else None
    fills = codes("_FillValue") if "_FillValue" in described or default_fill is None else [default_fill]
    missing = np.zeros(counts.shape, bool)
    for code in (*fills, *codes("missing_value")):
        missing |= counts == code
    # Only whole limits on whole counts are trusted: unpacking to floats leaves the counts' range behind.
    if counts.dtype.kind in "iu":
        limits = codes("valid_range")
        for low in (*limits[:1], *codes("valid_min")):
            missing |= isinstance(low, np.integer) and counts < low
        for high in (*limits[1:], *codes("valid_max")):
            missing |= isinstance(high, np.integer) and counts > high
    return missing


# What would make the netCDF library run or grow without end, looked for before it is let in.

# HDF5 File Format Specification, III.E. Heaps are written with the header, so the search stops early.
_HEAP_SIGNATURE, _HEAP_ENTRY, _HEAP_SEARCH_BYTES = b"GCOL\x01\0\0\0", struct.Struct("<H6xQ"), 32 * 2**20
# Ours. A granule of DPR has some hundreds, three deep.
_MOST_OBJECTS, _DEEPEST = 10_000, 20
# Deflate gains 1,032 times at most, and the library stops at the first chunk of a wrong size.
_HARMLESS_BYTES = 250_000
_PIECE_BYTES = 16_384


def _require_sound_layout(path: Path) -> None:
    if _has_broken_heap(path):
        raise InputError("is truncated or damaged (a broken HDF5 heap)")
    with _opened(path) as file:
        groups, objects = [(file.id, 1)], 0
        while groups:
            group, depth = groups.pop()
            objects += len(group)
            if objects > _MOST_OBJECTS:
                raise InputError(f"its variables and groups are over the limit of {_MOST_OBJECTS:,}")
            if depth > _DEEPEST:
                raise InputError(f"its groups hold themselves, or nest more than {_DEEPEST} deep")
            inner = (name for name in group if h5py.h5g.get_objinfo(group, name).type == h5py.h5g.GROUP)
            groups += [(h5py.h5g.open(group, name), depth + 1) for name in inner]


def _require_true_chunks(path: str, name: str, spans: Sequence[range]) -> None:
    """Of the chunks that hold these indices. The library inflates one to its end, whatever size it declares."""
    with _opened(path) as file:
        variable = file.get(name)
        if not isinstance(variable, h5py.Dataset) or not variable.chunks:
            return
        pipeline = variable.id.get_create_plist()
        filters = [pipeline.get_filter(n)[0] for n in range(pipeline.get_nfilters())]
        if filters.count(h5py.h5z.FILTER_DEFLATE) > 1:
            raise InputError(f"its {name[1:]} is deflated twice")
        if h5py.h5z.FILTER_DEFLATE not in filters or variable.id.get_storage_size() <= _HARMLESS_BYTES:
            return
        large: list[tuple[int, ...]] = []
        variable.id.chunk_iter(
            lambda chunk: large.append(chunk.chunk_offset) if chunk.size > _HARMLESS_BYTES else None
        )
        sides = variable.chunks
        # With room for a checksum, or for the header of another filter.
        most_bytes = math.prod(sides) * variable.dtype.itemsize + 1024
        for corner in large:
            is_wanted = all(
                span.start - side < at < span.stop
                for at, side, span in zip(corner, sides, spans, strict=True)
            )
            if is_wanted and _inflates_past(variable.id.read_direct_chunk(corner)[1], most_bytes):
                raise InputError(f"a chunk of its {name[1:]} inflates to more than it declares")


@contextmanager
def _opened(path: Path | str) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, locking=False) as file:
            yield file
    except InputError:
        raise
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"is truncated or damaged ({error})") from error


def _inflates_past(stream: bytes, most_bytes: int) -> bool:
    inflater, size = zlib.decompressobj(), 0
    # Damage is for the library to report.
    with suppress(zlib.error):
        for start in range(0, len(stream), _PIECE_BYTES):
            size += len(inflater.decompress(stream[start : start + _PIECE_BYTES]))
            if size > most_bytes or inflater.eof:
                break
    return size > most_bytes


def _has_broken_heap(path: Path) -> bool:
    """HDF5's global heaps have no checksum, and the library loops for ever on an entry of no length."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
        start = 0
        while (start := contents.find(_HEAP_SIGNATURE, start + 1, _HEAP_SEARCH_BYTES)) > 0:
            end = start + int.from_bytes(contents[start + 8 : start + 16], "little")
            if end > len(contents):
                return True
            entry = start + _HEAP_ENTRY.size
            while entry + _HEAP_ENTRY.size <= end:
                index, size = _HEAP_ENTRY.unpack_from(contents, entry)
                # Entry 0 is the free space, whose size counts its own header.
                length = _HEAP_ENTRY.size + -(-size // 8) * 8 if index else size
                if not 0 < length <= end - entry:
                    return True
                entry += length
    return False
