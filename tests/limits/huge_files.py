"""Small files that declare far more than they hold. Each writer takes the path last."""

import gzip
import io
import struct
import zipfile
import zlib

import h5py
import netCDF4
import numpy as np
import pyarrow as pa
import rasterio
import shapefile
from affine import Affine
from pyarrow import parquet

from hecore.formats import mrms
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import grib_message
from tests.gfs_files import CYCLE

BILLION = 10**9
TIME = "2025-09-15T12:00:00Z"
HOURS = {"units": "hours since 2025-09-15"}
PROJECTION = {
    "longitude_of_projection_origin": -75.0,
    "perspective_point_height": 35786023.0,
    "semi_major_axis": 6378137.0,
    "semi_minor_axis": 6356752.31414,
    "sweep_angle_axis": "x",
    "grid_mapping_name": "geostationary",
}


def _variable(dims="", values=None, dtype="f8", **attributes):
    return dims.split(), values, dtype, attributes


def _span(first, last):
    return lambda size: np.linspace(first, last, size)


_ABI = {
    "y": _variable("y", lambda size: 0.1 - 1.4e-5 * np.arange(size)),
    "x": _variable("x", lambda size: 1.4e-5 * np.arange(size) - 0.1),
    "goes_imager_projection": _variable(**PROJECTION),
    "DQF": _variable("y x", dtype="i1"),
}
_PLACES = {"lat": _variable("lat", _span(10, 11)), "lon": _variable("lon", _span(20, 21))}
_GRID = _PLACES | {"time": _variable("time", np.arange, **HOURS)}
_WHEN = {"Year": 2025, "Month": 9, "DayOfMonth": 15, "Hour": 12, "Minute": 0, "Second": 0, "MilliSecond": 0}


def _swath(group, rain):
    fields = {name: _variable("scan ray", 1) for name in ("Latitude", "Longitude", rain)}
    times = {f"ScanTime/{name}": _variable("scan", value) for name, value in _WHEN.items()}
    return {f"{group}/{name}": each for name, each in (fields | times).items()}


NETCDF = {
    "abi": _ABI
    | {"Rad": _variable("y x", units="mW"), "band_id": _variable(values=13)}
    | {f"planck_{name}": _variable(values=1) for name in ("fk1", "fk2", "bc1", "bc2")},
    "band 2": _ABI | {"CMI": _variable("y x"), "band_id": _variable(values=2)},
    "rrqpe": _ABI | {"RRQPE": _variable("y x")},
    "blend": {"RRQPE": _variable("y x"), "DQF": _variable("y x", dtype="i1")},
    "scene": {name: _variable("y x") for name in ("reference", "C13")},
    "gridded": _GRID | {"Tb": _variable("time lat lon")},
    "radar": _GRID | {"echo": _variable("time lat lon", units="dBZ")},
    "imerg": _GRID | {"precipitationCal": _variable("time lon lat", units="mm/hr")},
    "dpr": _swath("FS", "SLV/precipRateNearSurface") | {"FS/scanStatus/dataQuality": _variable("scan", 0)},
    "gprof": _swath("S1", "surfacePrecipitation") | {"S1/qualityFlag": _variable("scan ray", 0)},
    "mirs": {name: _variable("scan ray", 1) for name in ("Latitude", "Longitude", "RR", "Qc")}
    | {f"ScanTime_{name}": _variable("scan", n) for name, n in (("year", 2025), ("doy", 9), ("UTC", 0))},
}


def netcdf(kind, path, *, moved=None, chunks=None, **sizes):
    """Sound with no change. `moved` puts variables on other dimensions, and `chunks` gives them theirs."""
    sizes = {"time": 1, "far": BILLION} | sizes
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"time_coverage_start": TIME, "time_coverage_end": TIME})
        dims_of = {name: dims for name, (dims, *_) in NETCDF[kind].items()}
        dims_of |= {name: dims.split() for name, dims in (moved or {}).items()}
        for dim in sorted({dim for dims in dims_of.values() for dim in dims}):
            # Only an unlimited dimension may be shorter than its chunk.
            file.createDimension(dim, None if chunks and dim not in sizes else sizes.get(dim, 4))
        for name, (_, values, dtype, attributes) in NETCDF[kind].items():
            dims, shape = dims_of[name], [sizes.get(dim, 4) for dim in dims_of[name]]
            chunk = (chunks or {}).get(name, [min(size, 1000) for size in shape] or None)
            variable = file.createVariable(name, dtype, dims, zlib=True, chunksizes=chunk)
            variable.setncatts(attributes)
            if values is not None and np.prod(shape) <= 100_000 and name not in (chunks or {}):
                variable[...] = values(shape[0]) if callable(values) else np.full(shape, values)


def netcdf_that_inflates(path):
    """Its chunk of sixteen values is two gigabytes of zeros. After a full flush, deflate's blocks can be repeated."""
    netcdf("gridded", path)
    deflater = zlib.compressobj()
    first, next_one = (deflater.compress(bytes(2**20)) + deflater.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    with h5py.File(path, "r+") as file:
        file["Tb"].id.write_direct_chunk((0, 0, 0), first + 2000 * next_one)


def hdf5_of_links(width, depth, path):
    """Each group holds the next under `width` names. With no depth, it holds itself."""
    with h5py.File(path, "w") as file:
        group = file.create_group("0")
        for inner in [file.create_group(f"{n + 1}") for n in range(depth)] or [group]:
            for name in range(width):
                group[f"link{name}"] = inner
            group = inner


def padded(head, size, path):
    """The rest is a hole, which takes no disk."""
    with path.open("wb") as file:
        file.write(head)
        file.truncate(size)


def tiff(rows, cols, path, *, cell=0.02, block=None, units="mm/h", algorithm="he"):
    block = block or max(256, 2 ** (max(rows, cols).bit_length() - 8))
    layout = {
        "tiled": True,
        "blockxsize": block,
        "blockysize": block,
        "sparse_ok": True,
        "compress": "deflate",
    }
    place = {"crs": "EPSG:4326", "transform": Affine(cell, 0, -70, 0, -cell, 20)}
    with rasterio.open(path, "w", "GTiff", cols, rows, 1, dtype="float32", **place, **layout) as file:
        file.update_tags(
            units=units, start_time=TIME, end_time=TIME, **({"algorithm": algorithm} if algorithm else {})
        )


def grib(kind, side=2, *, points=None, packed=None, png_side=None):
    """A field of one value, which takes no bits. The offsets are those of WMO's Manual on Codes."""
    parameter = {"gfs": (0, 1, 3), "mrms": mrms.PRODUCTS["PrecipRate"].parameter, "stage4": (0, 1, 8)}[kind]
    grid = LatLonGrid(Axis(11, -1, 2), Axis(20, 1, 2))
    whole = grib_message(np.full((2, 2), 5.0), grid, parameter, (200, 0), CYCLE, 0, simulated=False)
    head, origin, where, product, packing = (
        bytearray(whole[start:stop]) for start, stop in ((0, 8), (16, 37), (37, 109), (109, 143), (143, 164))
    )
    points, data = points or side * side, b""
    where[6:10], where[30:38], where[63:71] = points.to_bytes(4), 2 * side.to_bytes(4), bytes(8)
    packing[5:9], packing[19] = (packed or points).to_bytes(4), 0
    if kind == "mrms":
        origin[5:7] = mrms.CENTRE.to_bytes(2)
    if kind == "stage4":
        where[12:14], product[7:9], product[13] = (20).to_bytes(2), (8).to_bytes(2), 182
        product += struct.pack(">H5B", 2025, 9, 15, 13, 0, 0) + bytes([1, 0, 0, 0, 0, 1]) + bytes(11)
        product[:4] = len(product).to_bytes(4)
    if png_side:
        packing[9:11], packing[19] = (41).to_bytes(2), 16
        parts = (
            b"IHDR" + struct.pack(">II5B", png_side, png_side, 16, 0, 0, 0, 0),
            b"IDAT" + zlib.compress(bytes(99)),
            b"IEND",
        )
        data = b"\x89PNG\r\n\x1a\n" + b"".join(
            (len(p) - 4).to_bytes(4) + p + zlib.crc32(p).to_bytes(4) for p in parts
        )
    body = (
        origin + where + product + packing + b"\0\0\0\6\6\xff" + struct.pack(">IB", 5 + len(data), 7) + data
    )
    return bytes(head + (len(body) + 20).to_bytes(8) + body + b"7777")


def grib_of_a_gigabyte(path):
    message = bytearray(grib("mrms"))
    message[8:16], message[-9:-5] = (len(message) + BILLION).to_bytes(8), (5 + BILLION).to_bytes(4)
    with path.open("wb") as file:
        file.write(message[:-4])
        file.seek(BILLION, io.SEEK_CUR)
        file.write(b"7777")


def gzipped(head, block, times):
    """Members in a row inflate as one."""
    return gzip.compress(head) + gzip.compress(block) * times


def parquet_of(columns, rows, path):
    """Each column has one value. It is written for one group of rows, which the footer then lists many times."""
    table = pa.table({name: pa.repeat(value, 10_000) for name, value in columns.items()})
    parquet.write_table(table, path)
    contents, (metadata, group) = path.read_bytes(), (parquet.read_metadata(path) for _ in range(2))
    for _ in range(rows // 10_000 - 1):
        metadata.append_row_groups(group)
    metadata.write_metadata_file(footer := io.BytesIO())
    path.write_bytes(contents + footer.getvalue()[4:])


def parquet_of_one_long_text(path):
    remark = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int32), ["rain " * 100_000])
    parquet.write_table(pa.table({"remark": remark}), path, store_schema=False, compression="zstd")


def zipped(files):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as writer:
        for name, contents in files.items():
            writer.writestr(name, contents)
    return archive.getvalue()


def shp_that_declares(vertices):
    with shapefile.Writer(shp=(file := io.BytesIO()), dbf=io.BytesIO()) as writer:
        writer.field("name", "C")
        writer.poly([[[0, 0], [0, 1], [1, 1], [0, 0]]])
        writer.record("basin")
    return file.getvalue()[:148] + vertices.to_bytes(4, "little") + file.getvalue()[152:]


def kml_of(coordinates):
    ring = f"<LinearRing><coordinates>{coordinates}</coordinates></LinearRing>"
    return f"<kml><Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon></kml>"
