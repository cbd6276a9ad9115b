import struct

import numpy as np
import pytest
import rasterio
from affine import Affine

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.grib import list_fields
from hecore.geometry.coordinates import bilinear
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import grib_message
from tests.gfs_files import CYCLE, GLOBAL, POLAND, one_message

GRID = LatLonGrid(Axis(12, -1, 3), Axis(20, 1, 4))
VALUES = 270 + np.arange(12.0).reshape(3, 4)
GRID_AT = 16 + 21 + 14


def message(values=VALUES, grid=GRID, pascals=50_000):
    return grib_message(values, grid, (0, 0, 0), (100, pascals), CYCLE, 6)


def patched(content, at, octets):
    return content[:at] + octets + content[at + len(octets) :]


@pytest.fixture
def fields_of(tmp_path):
    def listed(content):
        (tmp_path / "some.grib2").write_bytes(content)
        return list_fields(tmp_path / "some.grib2")

    return listed


def wave(lat, lon):
    return 270 + lat / 4 + 20 * np.sin(np.radians(lon - 30))


def write_by_gdal(path, values, transform, **options):
    shape = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": "float64"}
    # Its parameter is a pressure, so that GDAL converts nothing.
    product = {"PDS_PDTN": 0, "PDS_TEMPLATE_ASSEMBLED_VALUES": "3 0 2 0 96 0 0 1 6 1 0 0 255 0 0"}
    place = {"crs": "EPSG:4326", "transform": transform}
    with rasterio.open(path, "w", driver="GRIB", **shape, **place, **product, **options) as dataset:
        dataset.write(values, 1)
    return list_fields(path)[0]


def test_freezing_is_273_15_even_if_gdal_is_told_otherwise(fields_of, monkeypatch):
    monkeypatch.setenv("GRIB_NORMALIZE_UNITS", "YES")
    (field,) = fields_of(message(np.full((3, 4), 273.15)))
    assert field.read() == pytest.approx(273.15, abs=1e-4)


@pytest.mark.parametrize(
    ("mode", "stored"),
    [
        (0, VALUES),
        (0x40, VALUES[::-1]),
        (0x80, VALUES[:, ::-1]),
        (0xC0, VALUES[::-1, ::-1]),
        (0x20, VALUES.T),
    ],
)
def test_every_scanning_order_is_read_north_up(fields_of, mode, stored):
    content = message(stored, LatLonGrid(GRID.y.reversed(), GRID.x) if mode & 0x40 else GRID)
    if mode & 0x80:
        for at, lon in ((50, 23), (59, 20)):
            content = patched(content, GRID_AT + at, (lon * 10**6).to_bytes(4))
    (field,) = fields_of(patched(content, GRID_AT + 71, bytes([mode])))
    assert field.grid == GRID and field.read() == pytest.approx(VALUES)


@pytest.mark.parametrize("packing", ["SIMPLE_PACKING", "COMPLEX_PACKING"])
@pytest.mark.parametrize(
    ("west", "cols"), [(-10, 21), (170, 21), (-100, 21), (-180, 360), (0, 360), (0, 361)]
)
def test_a_file_written_by_gdal_has_each_value_in_its_place(tmp_path, west, cols, packing):
    lon, lat = np.meshgrid(west + np.arange(cols, dtype=float), np.arange(5.0, -6, -1))
    transform = Affine(1, 0, west - 0.5, 0, -1, 5.5)
    field = write_by_gdal(
        tmp_path / "a.grb2", wave(lat, lon), transform, DATA_ENCODING=packing, DECIMAL_SCALE_FACTOR=2
    )
    assert bilinear(field.read(), field.grid, lat, lon) == pytest.approx(wave(lat, lon), abs=0.02)


def assert_placed_as_by_gdal(field, path, band):
    with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), rasterio.open(path) as dataset:
        rows, cols = np.indices(dataset.shape)
        lon, lat = dataset.transform @ (cols + 0.5, rows + 0.5)
        assert bilinear(field.read(), field.grid, lat, lon) == pytest.approx(dataset.read(band), abs=1e-3)


@pytest.mark.parametrize("west", [-10, 170])
@pytest.mark.parametrize("y", [Axis(5, -0.5, 21), Axis(-5, 0.5, 21)])
def test_a_cut_across_0_or_180_degrees_lies_where_gdal_puts_it(fields_of, west, y):
    grid = LatLonGrid(y, Axis(west, 0.5, 41))
    (field,) = fields_of(message(wave(*grid.places(np.arange(21), np.arange(41))), grid))
    assert_placed_as_by_gdal(field, field.path, 1)
    assert (field.grid.box.west, field.grid.box.east) == (west - 0.25, west + 20.25)


@pytest.mark.parametrize(("name", "count"), [(GLOBAL, 352), (POLAND, 522)])
def test_a_real_file_is_listed_whole_and_lies_where_gdal_puts_it(real_data, name, count):
    fields = list_fields(real_data / "gfs" / name)
    assert len(fields) == count
    index = next(n for n, field in enumerate(fields) if field.parameter == (0, 1, 3))
    assert_placed_as_by_gdal(fields[index], fields[index].path, index + 1)


def test_what_a_bitmap_leaves_out_is_missing(real_data):
    soil = next(field for field in list_fields(real_data / "gfs" / GLOBAL) if field.level_type == 106).read()
    mid_pacific, sahara = soil[36, 80], soil[27, 4]
    assert np.isnan(mid_pacific) and 270 < sahara < 320


def test_each_field_of_one_message_is_read(fields_of):
    fields = fields_of(one_message([message(VALUES + n, pascals=50_000 + n) for n in range(3)]))
    assert [(field.level, field.read()[0, 0]) for field in fields] == [
        (50_000 + n, 270 + n) for n in range(3)
    ]


def test_a_field_may_share_the_bitmap_of_an_earlier_one(fields_of, real_data):
    soil = next(field for field in list_fields(real_data / "gfs" / GLOBAL) if field.level_type == 106)
    first = soil.message()
    product, packing, _, data = (first[at - soil.offset :][:size] for at, size in soil.sections[-4:])
    body = first[16:-4] + product + packing + struct.pack(">IBB", 6, 6, 254) + data
    _, second = fields_of(first[:8] + (len(body) + 20).to_bytes(8) + body + b"7777")
    np.testing.assert_equal(second.read(), soil.read())


@pytest.mark.parametrize("padding", [b"\n", b"\r\n", bytes(7), bytes(120)])
def test_padding_hides_no_message(fields_of, padding):
    assert len(fields_of(2 * (message() + padding))) == 2


def test_a_file_cut_anywhere_in_a_message_is_truncated(fields_of):
    for size in range(1, len(message())):
        with pytest.raises(FileError, match=r"some\.grib2: is truncated"):
            fields_of(message() + message()[:size])


@pytest.mark.parametrize(
    "damaged",
    [
        message() + bytes(10_000) + message(),
        message() + bytes(10_000),
        message() + b"<html>Service Unavailable</html>",
        message()[:-4] + b"0000",
        patched(message(), 16, bytes(4)),
        patched(message(), GRID_AT + 46, struct.pack(">I", 95_000_000)),
        patched(message(), GRID_AT + 59, struct.pack(">I", 50_000_000)),
    ],
    ids=["hole", "blank end", "error page", "no end", "empty section", "latitude", "corner"],
)
def test_a_damaged_file_is_refused(fields_of, damaged):
    with pytest.raises(FileError, match=r"some\.grib2: is damaged"):
        fields_of(damaged)


def test_values_that_cannot_be_unpacked_are_refused(fields_of):
    (field,) = fields_of(patched(message(), GRID_AT + 72 + 34 + 9, (999).to_bytes(2)))
    with pytest.raises(FileError, match="is damaged"):
        field.read()


def test_edition_1_is_another_kind_of_file(fields_of):
    with pytest.raises(OtherKindOfFile, match="edition 1"):
        fields_of(b"GRIB\0\0\x40\x01" + bytes(52) + b"7777")
