"""`read_file` gives the polygons of an upload. Nothing is written to disk, and no link or path is followed."""

import io
import json
import re
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element, ParseError
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np
import shapefile
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring
from pyproj import CRS
from pyproj.exceptions import CRSError

from portal.polygons.region import (
    MOST_INFLATED_BYTES,
    MOST_JSON_VALUES,
    MOST_VERTICES,
    MOST_XML_NODES,
    BadPolygon,
    Outlines,
    require_few,
)

FORMATS = "GeoJSON, a GeoPackage, a zipped shapefile, KML or KMZ"
_MOST_MEMBERS, _LONGEST_PRJ_BYTES = 1000, 100_000
_SHP_MAGIC, _SQLITE_MAGIC = b"\0\0\x27\x0a", b"SQLite format 3\0"
_SHP_HEADER_BYTES = 100
_SHP_POLYGONS = (shapefile.POLYGON, shapefile.POLYGONZ, shapefile.POLYGONM)
_GEOJSON_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_MOST_SQLITE_STEPS = 1_000_000  # a row takes three


def read_file(contents: bytes) -> Outlines:
    """The format is told from the contents. Raises `BadPolygon`."""
    if contents.startswith(_SHP_MAGIC):
        raise BadPolygon("is a .shp alone: zip it together with its .prj")
    if not contents.startswith(b"PK"):
        return _read_single(contents)
    try:
        with ZipFile(io.BytesIO(contents)) as archive:
            return _read_archive(archive)
    except BadPolygon:
        raise
    except (BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError):
        raise BadPolygon("is a truncated or damaged zip") from None


def read_corners(text: str) -> Outlines:
    """`lon,lat;lon,lat;…`, as an address holds a drawn polygon."""
    corners = [corner.split(",") for corner in re.split("[; ]+", text.strip("; ").replace(", ", ","))]
    if any(len(corner) != 2 for corner in corners):
        raise BadPolygon("must be written as lon,lat;lon,lat;lon,lat")
    outlines = Outlines()
    outlines.add([corners])
    return outlines


def _read_single(contents: bytes) -> Outlines:
    if contents.startswith(_SQLITE_MAGIC):
        return _read_geopackage(contents)
    text = _decoded(contents)
    if not text:
        raise BadPolygon("is empty")
    if text[0] not in "{<":
        raise BadPolygon(f"is not {FORMATS}")
    return _read_geojson(text) if text[0] == "{" else _read_kml(text)


def _decoded(contents: bytes) -> str:
    # Only names hold more than ASCII, and they are not used.
    text = contents.decode(json.detect_encoding(contents), "replace")
    # In Shift JIS and Big5, a letter's second byte may be a backslash, which then escapes nothing.
    return re.sub(r'\ufffd\\(?!["\\])', "\ufffd", text).strip("\ufeff\x1a \t\r\n")


def _read_archive(archive: ZipFile) -> Outlines:
    if len(archive.infolist()) > _MOST_MEMBERS:
        raise BadPolygon(f"holds more than {_MOST_MEMBERS:,} files: zip one layer")
    paths = {PurePosixPath(name.lower().replace("\\", "/")): name for name in archive.namelist()}
    # macOS adds a ._ twin of each file.
    paths = {path: name for path, name in paths.items() if not path.name.startswith("._")}
    layers = [path for path in paths if path.suffix in (".shp", ".kml", ".geojson", ".json", ".prj")]
    layers = layers or [path for path in paths if path.suffix == ".gpkg"]
    if sum(archive.getinfo(paths[path]).file_size for path in layers) > MOST_INFLATED_BYTES:
        raise BadPolygon(f"unpacks to more than {MOST_INFLATED_BYTES // 10**6} MB")
    files = {path: _member(archive, paths[path]) for path in layers}
    found = [
        path
        for path in files
        if path.suffix == ".shp" and int.from_bytes(files[path][32:36], "little") in _SHP_POLYGONS
    ]
    found = found or [path for path in files if path.suffix in (".kml", ".geojson")]
    found = found or [path for path in files if path.suffix in (".json", ".gpkg")]
    _require_one_layer(
        [path.name for path in found], "holds no shapefile of polygons, GeoPackage, KML or GeoJSON"
    )
    if found[0].suffix != ".shp":
        return _read_single(files[found[0]])
    prj = files.get(found[0].with_suffix(".prj"), b"")
    return _read_shapefile(files[found[0]], _decoded(prj[:_LONGEST_PRJ_BYTES]))


def _require_one_layer(names: list[str], if_none: str) -> None:
    if not names:
        raise BadPolygon(if_none)
    if len(names) > 1:
        raise BadPolygon(
            f"holds {len(names)} layers ({', '.join(name[:40] for name in names[:4])}): send one"
        )


def _member(archive: ZipFile, name: str) -> bytes:
    entry = archive.getinfo(name)
    if entry.flag_bits & 1:
        raise BadPolygon("is locked with a password")
    # Python inflates the other methods with no bound on memory.
    if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise BadPolygon("is packed by another method than deflate: zip it again")
    with archive.open(entry) as member:
        return member.read(entry.file_size + 1)


def _read_geojson(text: str) -> Outlines:
    """RFC 7946, with the `crs` member of its 2008 form."""
    if sum(map(text.count, ",[{")) > MOST_JSON_VALUES:
        raise BadPolygon(f"has more than {MOST_JSON_VALUES:,} values: simplify it, or drop its attributes")
    outlines = Outlines()
    try:
        _gather_geojson(json.loads(text), outlines)
    except json.JSONDecodeError as error:
        raise BadPolygon(f"is not valid JSON: {error.msg}, line {error.lineno}") from None
    except BadPolygon:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, RecursionError):
        raise BadPolygon("is JSON, but not laid out as GeoJSON") from None
    return outlines


def _gather_geojson(node: Any, outlines: Outlines) -> None:
    if node is None:
        return
    if node.get("crs"):
        crs = _crs(node["crs"])
        if outlines.polygons and not crs.equals(outlines.crs or "OGC:CRS84", ignore_axis_order=True):
            raise BadPolygon("mixes coordinate systems")
        outlines.crs = crs
    kind = node["type"]
    if kind in _GEOJSON_MEMBERS:
        for member in node[_GEOJSON_MEMBERS[kind]]:
            _gather_geojson(member, outlines)
    elif kind == "Feature":
        _gather_geojson(node["geometry"], outlines)
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [node["coordinates"]] if kind == "Polygon" else node["coordinates"]:
            outlines.add(rings)
    elif kind in ("Point", "MultiPoint", "LineString", "MultiLineString"):
        outlines.others += 1
    else:
        raise BadPolygon(f"has the type {str(kind)[:40]!r}, which GeoJSON does not define")


def _crs(member: Any) -> CRS:
    properties = member["properties"]
    name = str(properties.get("name") or f"EPSG:{properties.get('code')}").strip()[:100]
    if name.upper().endswith("CRS84"):
        return CRS("OGC:CRS84")
    try:
        code = re.search(r"EPSG.*[:/]([0-9]+)$", name, re.IGNORECASE)
        return CRS.from_epsg(code[1] if code else 0)
    except CRSError:
        raise BadPolygon(f"has the crs {name!r}, which is no known EPSG code") from None


def _read_kml(text: str) -> Outlines:
    if text.count("<") + text.count("=") > MOST_XML_NODES:
        raise BadPolygon(f"has more than {MOST_XML_NODES:,} tags and attributes: keep only its polygons")
    try:
        root = fromstring(text)
    except DefusedXmlException:
        raise BadPolygon("declares XML entities, which KML has no use for") from None
    except (ParseError, ValueError) as error:
        raise BadPolygon(f"is not valid XML: {error}") from None
    outlines = Outlines(others=len(root.findall(".//{*}Point")) + len(root.findall(".//{*}LineString")))
    for polygon in root.iterfind(".//{*}Polygon"):
        outer, holes = _rings(polygon, "outerBoundaryIs"), _rings(polygon, "innerBoundaryIs")
        if len(outer) != 1:
            raise BadPolygon("has a Polygon without exactly one outer boundary")
        outlines.add(outer + holes)
    return outlines


def _rings(polygon: Element, boundary: str) -> list[list[list[str]]]:
    found = [
        ring.text or "" for ring in polygon.iterfind(f"{{*}}{boundary}/{{*}}LinearRing/{{*}}coordinates")
    ]
    # Before any text is split. A position is five words at most, as in `1 , 2 , 0`.
    words = islice(re.finditer(r"[^\s,]+|,", " ".join(found)), 5 * MOST_VERTICES + 5)
    require_few(sum(1 for _ in words) // 5, len(found))
    # Spaces part the positions, but many files have some beside their commas too.
    texts = [re.sub(" ?, ?", ",", " ".join(text.split())) for text in found]
    require_few(sum(text.count(" ") for text in texts), len(texts))
    rings = [[position.split(",") for position in text.split()] for text in texts]
    if any(len(position) > 3 for ring in rings for position in ring):
        raise BadPolygon("has a position of more than three numbers: decimals take a point, not a comma")
    return rings


def _read_shapefile(shp: bytes, prj: str | None) -> Outlines:
    _require_whole_and_few(shp)
    outlines = Outlines()
    if prj:
        try:
            outlines.crs = CRS.from_wkt(prj)
        except CRSError:
            raise BadPolygon("holds a .prj that names no coordinate system") from None
    else:
        outlines.notes.append("The shapefile has no .prj, so it is taken as longitude and latitude.")
    try:
        for shape in shapefile.Reader(shp=io.BytesIO(shp)).iterShapes():
            if shape is None or shape.shapeType not in _SHP_POLYGONS or not shape.points:
                continue
            geometry: dict = dict(shape.__geo_interface__)
            nested = geometry["coordinates"]
            for rings in [nested] if geometry["type"] == "Polygon" else nested:
                outlines.add(rings)
    except BadPolygon:
        raise
    except Exception as error:  # pyshp raises a dozen kinds, some of them bare
        raise BadPolygon("holds a .shp that is truncated or damaged") from error
    return outlines


def _require_whole_and_few(shp: bytes) -> None:
    """Of a record that overruns the file, pyshp only warns, and those after it would be lost."""
    offset, rings, vertices = _SHP_HEADER_BYTES, 0, 0
    for _ in range(MOST_VERTICES):
        if offset >= len(shp):
            break
        end = offset + 8 + 2 * int.from_bytes(shp[offset + 4 : offset + 8], "big")
        # The counts follow the record's type and box. A null shape has none.
        counts = shp[offset + 44 : min(offset + 52, end)]
        rings += int.from_bytes(counts[:4], "little")
        vertices += int.from_bytes(counts[4:], "little")
        offset = end
    if not (shp.startswith(_SHP_MAGIC) and offset == 2 * int.from_bytes(shp[24:28], "big") == len(shp)):
        raise BadPolygon("holds a .shp that is truncated or damaged")
    require_few(vertices, rings)


def _read_geopackage(contents: bytes) -> Outlines:
    """By OGC 12-128. The file is a stranger's database, so only stored columns of plain tables are read."""

    def authorize(action: int, _table: object, _column: object, _database: object, view: str | None) -> int:
        is_read = action in (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_PRAGMA)
        return sqlite3.SQLITE_OK if is_read and view is None else sqlite3.SQLITE_DENY

    def rows(table: str, *columns: str) -> Iterator[tuple]:
        source, *names = ("`" + name.replace("`", "``") + "`" for name in (table, *columns))
        if any(is_computed for *_, is_computed in database.execute(f"PRAGMA table_xinfo({source})")):
            raise BadPolygon("has computed columns: export the layer anew")
        unread = len(contents)
        for row in database.execute(f"SELECT {', '.join(names)} FROM {source}"):
            if (unread := unread - sum(len(value) for value in row if isinstance(value, str | bytes))) < 0:
                raise ValueError("the rows share their pages")
            yield row

    outlines = Outlines()
    with closing(sqlite3.connect(":memory:")) as database:
        try:
            # A file that was left in WAL mode opens in memory only with these two bytes reset.
            database.deserialize(contents[:18] + b"\1\1" + contents[20:])
            database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MOST_INFLATED_BYTES)
            database.execute("PRAGMA cell_size_check = ON")
            database.set_authorizer(authorize)
            database.set_progress_handler(lambda: True, _MOST_SQLITE_STEPS)
            listed = rows(
                "gpkg_geometry_columns", "table_name", "column_name", "srs_id", "geometry_type_name"
            )
            layers = [layer for layer in listed if not re.search("POINT|LINE", layer[3])]
            _require_one_layer([layer[0] for layer in layers], "holds no layer of polygons")
            table, column, srs_id, _ = layers[0]
            wkt = dict(rows("gpkg_spatial_ref_sys", "srs_id", "definition"))[srs_id]
            if wkt == "undefined" or srs_id in (-1, 0, 99999):
                outlines.notes.append(
                    "The layer has no coordinate system, so it is taken as longitude and latitude."
                )
            else:
                outlines.crs = CRS.from_wkt(wkt[:_LONGEST_PRJ_BYTES])
            for (blob,) in rows(table, column):
                if blob is not None:
                    _gather_wkb(blob, outlines)
        except BadPolygon:
            raise
        except CRSError:
            raise BadPolygon("has a coordinate system that cannot be read") from None
        except (sqlite3.Error, struct.error, ValueError, TypeError, LookupError, AttributeError):
            raise BadPolygon("is a damaged GeoPackage, or holds its polygons in no plain table") from None
    return outlines


def _gather_wkb(blob: bytes, outlines: Outlines) -> None:
    """A GeoPackage's header, then well-known binary. Not by GEOS, which builds every part before any is counted."""
    stream = io.BytesIO(blob)
    stream.seek(8 + (0, 32, 48, 48, 64)[blob[3] >> 1 & 7])  # past the header's envelope
    parts_left, is_whole = 1, True
    while parts_left:
        order = "<" if stream.read(1) == b"\1" else ">"
        code, count = struct.unpack(f"{order}II", stream.read(8))
        extras, kind = divmod(code, 1000)  # heights, measures or both
        if kind in (1, 2, 4, 5) and is_whole:
            outlines.others += 1
        elif kind in (6, 12) and is_whole:  # a MultiPolygon or MultiSurface, whose parts follow
            parts_left += count
            require_few(0, outlines.rings + count)
        elif kind == 3:
            require_few(0, outlines.rings + count)
            rings, width = [], (2, 3, 3, 4)[extras]
            for _ in range(count):
                (size,) = struct.unpack(f"{order}I", stream.read(4))
                rings.append(np.frombuffer(stream.read(8 * width * size), f"{order}f8").reshape(size, width))
            outlines.add(rings)
        else:
            raise BadPolygon("has curves or collections: convert them to polygons")
        parts_left, is_whole = parts_left - 1, False
