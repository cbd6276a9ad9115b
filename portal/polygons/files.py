"""Tell a polygon file's format from its contents. Nothing is written to disk."""

import io
import json
import re
import zlib
from itertools import islice
from pathlib import PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element, ParseError
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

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

# GeoJSON (RFC 7946), with the `crs` member of its 2008 form.

MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


def read_geojson(text: str) -> Outlines:
    if sum(map(text.count, ",[{")) > MOST_JSON_VALUES:
        raise BadPolygon(f"has more than {MOST_JSON_VALUES:,} values: simplify it, or drop its attributes")
    outlines = Outlines()
    try:
        _gather(json.loads(text), outlines)
    except json.JSONDecodeError as error:
        raise BadPolygon(f"is not valid JSON: {error.msg}, line {error.lineno}") from None
    except BadPolygon:
        raise
    except (TypeError, ValueError, LookupError, AttributeError, RecursionError):
        raise BadPolygon("is JSON, but not laid out as GeoJSON") from None
    return outlines


def _gather(node: Any, outlines: Outlines) -> None:
    if node is None:
        return
    if node.get("crs"):
        crs = _crs(node["crs"])
        if outlines.polygons and not crs.equals(outlines.crs or "OGC:CRS84", ignore_axis_order=True):
            raise BadPolygon("mixes coordinate systems")
        outlines.crs = crs
    kind = node["type"]
    if kind in MEMBERS:
        for member in node[MEMBERS[kind]]:
            _gather(member, outlines)
    elif kind == "Feature":
        _gather(node["geometry"], outlines)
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


# The polygons of a KML file. Its links are never followed.


def read_kml(text: str) -> Outlines:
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


# The polygons of an Esri shapefile.

MAGIC = b"\0\0\x27\x0a"
HEADER_BYTES = 100
POLYGON_TYPES = (shapefile.POLYGON, shapefile.POLYGONZ, shapefile.POLYGONM)


def holds_polygons(shp: bytes) -> bool:
    return int.from_bytes(shp[32:36], "little") in POLYGON_TYPES


def read_shapefile(shp: bytes, prj: str | None) -> Outlines:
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
            if shape is None or shape.shapeType not in POLYGON_TYPES or not shape.points:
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
    offset, rings, vertices = HEADER_BYTES, 0, 0
    for _ in range(MOST_VERTICES):
        if offset >= len(shp):
            break
        end = offset + 8 + 2 * int.from_bytes(shp[offset + 4 : offset + 8], "big")
        # The counts follow the record's type and box. A null shape has none.
        counts = shp[offset + 44 : min(offset + 52, end)]
        rings += int.from_bytes(counts[:4], "little")
        vertices += int.from_bytes(counts[4:], "little")
        offset = end
    if not (shp.startswith(MAGIC) and offset == 2 * int.from_bytes(shp[24:28], "big") == len(shp)):
        raise BadPolygon("holds a .shp that is truncated or damaged")
    require_few(vertices, rings)


FORMATS = "GeoJSON, a zipped shapefile, KML or KMZ"
_MOST_MEMBERS, _LONGEST_PRJ_BYTES = 1000, 100_000


def read_file(contents: bytes) -> Outlines:
    if contents.startswith(MAGIC):
        raise BadPolygon("is a .shp alone: zip it together with its .prj")
    if not contents.startswith(b"PK"):
        return _read_text(contents)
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


def _read_text(contents: bytes) -> Outlines:
    text = _decoded(contents)
    if not text:
        raise BadPolygon("is empty")
    if text[0] not in "{<":
        raise BadPolygon(f"is not {FORMATS}")
    return read_geojson(text) if text[0] == "{" else read_kml(text)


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
    if sum(archive.getinfo(paths[path]).file_size for path in layers) > MOST_INFLATED_BYTES:
        raise BadPolygon(f"unpacks to more than {MOST_INFLATED_BYTES // 10**6} MB")
    files = {path: _member(archive, paths[path]) for path in layers}
    found = [path for path in files if path.suffix == ".shp" and holds_polygons(files[path])]
    found = found or [path for path in files if path.suffix in (".kml", ".geojson")]
    found = found or [path for path in files if path.suffix == ".json"]
    if not found:
        raise BadPolygon("holds no shapefile of polygons, KML or GeoJSON")
    if len(found) > 1:
        names = ", ".join(path.name[:40] for path in found[:4])
        raise BadPolygon(f"holds {len(found)} layers ({names}): send one")
    if found[0].suffix != ".shp":
        return _read_text(files[found[0]])
    prj = files.get(found[0].with_suffix(".prj"), b"")
    return read_shapefile(files[found[0]], _decoded(prj[:_LONGEST_PRJ_BYTES]))


def _member(archive: ZipFile, name: str) -> bytes:
    entry = archive.getinfo(name)
    if entry.flag_bits & 1:
        raise BadPolygon("is locked with a password")
    # Python inflates the other methods with no bound on memory.
    if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise BadPolygon("is packed by another method than deflate: zip it again")
    with archive.open(entry) as member:
        return member.read(entry.file_size + 1)
