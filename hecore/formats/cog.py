"""Products as Cloud-Optimized GeoTIFFs: the values, and their quality in a file beside them."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, MemoryFile

from hecore.errors import FileError, InputError, OtherKindOfFile
from hecore.files import writing
from hecore.formats.signature import MAX_PIXELS, Container, container_of, require_few, require_few_pixels
from hecore.kinds import RATE, TOTAL, Kind, kind_in
from hecore.quality import Quality
from hecore.times import as_utc

RATE_UNITS, TOTAL_UNITS = RATE.units, TOTAL.units
FLAG_UNITS, OBSERVED_UNITS = "flags", "percent"
SUMS_UNITS = "mm,s"
_CONTENTS = {
    RATE_UNITS: "a rain rate",
    TOTAL_UNITS: "a total",
    FLAG_UNITS: "a rate's quality",
    OBSERVED_UNITS: "a total's quality",
    SUMS_UNITS: "a period's sums",
}


@dataclass(frozen=True)
class Raster:
    """A north-up map. `values` is float32 with NaN for no data; `quality` is uint8.

    The tags give its kind, which says what `quality` holds. See `hecore.kinds`.
    """

    values: NDArray[np.float32]
    quality: NDArray[np.uint8]
    crs: str
    transform: Affine
    tags: Mapping[str, str]


@dataclass(frozen=True)
class Header:
    """All of a product's file but its pixels. A `str` for a path is a name of GDAL's, such as `/vsis3/…`."""

    path: Path | str
    crs: str
    transform: Affine
    shape: tuple[int, int]
    tags: Mapping[str, str]
    start: datetime
    end: datetime


def quality_path(path: Path) -> Path:
    return path.with_suffix(".quality.tif")


def write_cogs(raster: Raster, path: Path, quality: Path) -> None:
    """Write both files in place, or one for a kind that has no quality. Callers make them appear whole."""
    kind = kind_in(raster.tags)
    if kind.is_layer:
        _write(raster, raster.values, path, raster.tags, "AVERAGE", kind.byte_offset)
        return
    if kind.quality == "percent":
        quality_tags, overviews = {"units": OBSERVED_UNITS}, "AVERAGE"
    else:
        # An average of bit flags is a code that no pixel had.
        legend = {f"flag_{flag.value}": str(flag.name).lower() for flag in Quality}
        quality_tags, overviews = {"units": FLAG_UNITS, **legend}, "NEAREST"
    with ThreadPoolExecutor(1) as pool:
        beside = pool.submit(
            _write, raster, raster.quality, quality, {**raster.tags, **quality_tags}, overviews
        )
        _write(raster, raster.values, path, raster.tags, "AVERAGE")
        beside.result()


@contextmanager
def open_raster(
    path: Path | str, *, most_pixels: int = MAX_PIXELS, **options: str
) -> Iterator[DatasetReader]:
    """Any file that GDAL reads. Whatever goes wrong while it is open names it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            # Absolute, so that a name such as `zip:x` is never taken for an address.
            dataset = rasterio.open(path.absolute() if isinstance(path, Path) else path, **options)
        with dataset:
            _require_modest(dataset, path, most_pixels)
            yield dataset
    except RasterioError as error:
        raise FileError(path, f"is truncated or damaged ({error.__cause__ or error})") from error


def _require_modest(dataset: DatasetReader, path: Path | str, most_pixels: int) -> None:
    try:
        require_few_pixels(dataset.height, dataset.width, most_pixels)
        # A block is inflated whole, and may hold every band.
        for rows, cols in dataset.block_shapes[:1]:
            require_few(rows * cols * dataset.count, MAX_PIXELS, "values in each block")
    except InputError as error:
        raise FileError(path, str(error)) from error


def read_header(path: Path | str, units: str | None = None) -> Header:
    """Refuses a file that is no product, or that is not observed rain in these units."""
    wanted = _CONTENTS[units] if units else "a hydroest product"
    if isinstance(path, Path) and container_of(path) is not Container.TIFF:
        cause = "no GeoTIFF" if path.stat().st_size else "empty"
        raise OtherKindOfFile(path, f"is not {wanted}: it is {cause}")
    with open_raster(path) as file:
        tags, crs, transform, shape = file.tags(), file.crs, file.transform, file.shape
    if lacking := [name for name in ("units", "algorithm", "start_time") if name not in tags]:
        raise FileError(path, f"is not {wanted}: it lacks the tags {', '.join(lacking)}")
    if units and tags["units"] != units:
        raise FileError(path, f"is {_CONTENTS.get(tags['units'], 'in ' + tags['units'])}, not {wanted}")
    if units in (RATE_UNITS, TOTAL_UNITS) and not (kind := kind_in_file(path, tags)).is_summed:
        raise FileError(path, f"is not {wanted} that was observed: {contents_of(kind, tags)}")
    if not crs or transform.b or transform.d or transform.a <= 0 or transform.e >= 0:
        raise FileError(path, "is not a north-up map")
    try:
        start, end = as_utc(tags["start_time"]), as_utc(tags.get("end_time", tags["start_time"]))
    except InputError as error:
        raise FileError(path, f"has a bad tag: {error}") from error
    return Header(path, crs.to_string(), transform, shape, tags, start, end)


def kind_in_file(path: Path | str, tags: Mapping[str, str]) -> Kind:
    try:
        return kind_in(tags)
    except InputError as error:
        raise FileError(path, str(error)) from error


def contents_of(kind: Kind, tags: Mapping[str, str]) -> str:
    return f"its variable is {kind.variable}, and its lead {tags.get('lead_minutes', 0)} min"


def read_values(path: Path | str) -> NDArray[np.float32]:
    """Rain, with NaN for whatever is none: a copy made by another program may be packed, or have a fill value."""
    with open_raster(path) as file:
        values = file.read(1, out_dtype=np.float32)
        nodata, scale, offset = file.nodata, file.scales[0], file.offsets[0]
    if nodata is not None and not np.isnan(nodata):
        values[values == nodata] = np.nan
    if (scale, offset) != (1, 0):
        values = values * np.float32(scale) + np.float32(offset)
    values[values < 0] = np.nan
    values[values == np.inf] = np.nan
    return values


def read_flags(path: Path | str) -> NDArray[np.uint8]:
    with open_raster(path) as file:
        return file.read(1, out_dtype=np.uint8)


def _write(
    raster: Raster,
    band: NDArray,
    path: Path,
    tags: Mapping[str, str],
    overviews: str,
    offset: int | None = None,
) -> None:
    """With an `offset`, as whole units above it in a byte, and 0 for no data."""
    options: dict[str, object] = {"nodata": np.nan if band.dtype.kind == "f" else None}
    if offset is not None:
        band = np.nan_to_num(np.clip(np.rint(band - offset), 1, 255), copy=False).astype(np.uint8)
        options = {"nodata": 0, "predictor": "YES"}
    # In memory first: GDAL only logs a write that fails while it closes a file.
    # Its draft of the overviews would be compressed, only to be read again.
    with rasterio.Env(COG_TMP_COMPRESSION="NONE"), MemoryFile() as memory:
        with memory.open(
            driver="COG",
            height=band.shape[0],
            width=band.shape[1],
            count=1,
            dtype=band.dtype,
            crs=raster.crs,
            transform=raster.transform,
            compress="DEFLATE",
            level=1,
            overview_resampling=overviews,
            num_threads="ALL_CPUS",
            **options,
        ) as cog:
            cog.write(band, 1)
            cog.update_tags(**tags)
            cog.units = (tags["units"],)
            if offset is not None:
                cog.offsets = (offset,)
        with writing(path):
            path.write_bytes(memory.getbuffer())


def read_preview(path: Path | str, longest_px: int) -> Raster:
    """At a size fit for a picture, from its overviews. Its quality is not read."""
    with open_raster(path) as dataset:
        scale = max(max(dataset.shape) / longest_px, 1)
        rows, cols = (max(round(size / scale), 1) for size in dataset.shape)
        transform = dataset.transform @ Affine.scale(dataset.width / cols, dataset.height / rows)
        values = dataset.read(1, out_shape=(rows, cols))
        return Raster(
            values, np.zeros(values.shape, np.uint8), dataset.crs.to_string(), transform, dataset.tags()
        )


_BLOCK_ROWS = 128


@dataclass(frozen=True)
class Statistics:
    """The count, extremes and mean of a field's known values. With none, the three figures are None."""

    valid: int
    min: float | None
    max: float | None
    mean: float | None

    @classmethod
    def of(cls, image: NDArray) -> "Statistics":
        return cls.of_blocks(image[top : top + _BLOCK_ROWS] for top in range(0, len(image), _BLOCK_ROWS))

    @classmethod
    def of_blocks(cls, blocks: Iterable[NDArray]) -> "Statistics":
        count, low, high, total = 0, np.inf, -np.inf, 0.0
        for block in blocks:
            known = block[np.isfinite(block)]
            if known.size:
                count, total = count + known.size, total + float(known.sum(dtype=np.float64))
                low, high = min(low, float(known.min())), max(high, float(known.max()))
        return cls(count, low, high, total / count) if count else cls(0, None, None, None)
