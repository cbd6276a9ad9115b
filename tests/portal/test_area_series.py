import io
import json
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pytest
import shapefile
import shapely
from django.core.files.uploadedfile import SimpleUploadedFile
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from pyproj import CRS, Geod, Transformer

from tests.portal.replies import strict_json

RAMP = np.tile(np.arange(10.0), (10, 1))  # from 90°W, 30°N: each cell holds its column's number
UTM = CRS.from_epsg(32616)


def ring(west=-90, east=-89.8, south=29.8, north=30):
    return [[west, south], [west, north], [east, north], [east, south], [west, south]]


def polygon(*rings, **more):
    return {"type": "Polygon", "coordinates": rings, **more}


def zipped(files):
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as writer:
        for name, contents in files.items():
            writer.writestr(name, contents)
    return archive.getvalue()


def shp(*rings):
    with shapefile.Writer(shp=(file := io.BytesIO()), dbf=io.BytesIO()) as writer:
        writer.field("name", "C")
        writer.poly(list(rings))
        writer.record("basin")
    return file.getvalue()


def kml(outer, hole):
    outer, hole = (
        f"<LinearRing><coordinates>{' '.join(f'{x}, {y},0' for x, y in each)}</coordinates></LinearRing>"
        for each in (outer, hole)
    )
    rings = f"<outerBoundaryIs>{outer}</outerBoundaryIs><innerBoundaryIs>{hole}</innerBoundaryIs>"
    return (
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Placemark><Polygon>{rings}</Polygon></Placemark></kml>'
    )


def geopackage(shape, crs=UTM, sql=""):
    blob = b"GP\0\3" + bytes(36) + shapely.to_wkb(shape, flavor="iso")
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript("""
            CREATE TABLE gpkg_spatial_ref_sys (srs_id, definition);
            CREATE TABLE gpkg_geometry_columns (table_name, column_name, geometry_type_name, srs_id);
            INSERT INTO gpkg_geometry_columns VALUES ('río', 'geom', 'GEOMETRY', 7), ('gauges', 'geom', 'POINT', 7);
            CREATE TABLE río (geom);
        """)
        database.execute("INSERT INTO gpkg_spatial_ref_sys VALUES (7, ?)", [crs.to_wkt()])
        database.execute("INSERT INTO río VALUES (NULL), (?)", [blob])
        database.executescript(sql)
        return database.serialize()


def in_utm(positions):
    return [list(each) for each in Transformer.from_crs(4326, UTM, always_xy=True).itransform(positions)]


def area(client, body, status=200, query=""):
    body = json.dumps(body) if isinstance(body, dict) else body
    return strict_json(client.post(f"/api/area?{query}", body, "application/octet-stream"), status)


def figures(reply):
    return [reply["items"][-1][name] for name in ("mean", "max", "coverage_percent")]


def test_a_real_basin_gives_exactextracts_mean(publish, client, real_data):
    values = np.random.default_rng(0).gamma(0.5, 8, (50, 100)).astype(np.float32)
    publish(values, west=-124, north=45)
    text = (real_data / "regions" / "basin.geojson").read_text()
    raster = NumPyRasterSource(values, -124, 44, -122, 45)
    wanted = ["plain=mean", "weighted=mean(coverage_weight=area_spherical_m2)", "max"]
    expected = exact_extract(raster, json.loads(text)["features"], wanted)[0]["properties"]
    reply = area(client, text)
    assert figures(reply) == pytest.approx([expected["weighted"], expected["max"], 100], rel=1e-5)
    assert figures(reply)[0] == pytest.approx(expected["plain"], rel=1e-3)
    assert reply["area_km2"] == pytest.approx(823.92, abs=0.01)


def test_cells_weigh_by_their_true_area(publish, client):
    publish(np.repeat([[10], [0]], 1500, axis=0), north=60)
    strips = (shapely.box(-90, south, -89.98, south + 30) for south in (30, 0))
    north, south = (Geod(ellps="WGS84").geometry_area_perimeter(strip)[0] for strip in strips)
    reply = area(client, polygon(ring(-90, -89.98, 0, 60)))
    assert figures(reply) == pytest.approx([10 * north / (north + south), 10, 100], rel=1e-5)


def test_every_format_gives_the_same_mean_around_a_hole(publish, client):
    publish(RAMP)
    outer, hole = ring(), ring(-89.98, -89.9, 29.85, 29.95)[::-1]
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32616"}}
    files = [
        json.dumps(polygon(outer, hole)).encode("utf-16"),
        json.dumps(polygon(in_utm(outer), in_utm(hole), crs=named)).encode(),
        kml(outer, hole).encode("utf-8-sig"),
        zipped({"doc.kml": kml(outer, hole)}),
        zipped({"a/B.SHP": shp(outer, hole), "__MACOSX/a/._B.SHP": "x"}),
        zipped({"b.shp": shp(in_utm(outer), in_utm(hole)), "b.prj": UTM.to_wkt("WKT1_ESRI")}),
        geopackage(shapely.force_3d(shapely.MultiPolygon([(in_utm(outer), [in_utm(hole)])]))),
        zipped({"b.gpkg": geopackage(shapely.Polygon(outer, [hole]), CRS(4326))}),
    ]
    for contents in files:
        reply = strict_json(client.post("/api/area", {"file": SimpleUploadedFile("basin", contents)}))
        # 100 cells with a mean of 4.5, less 20 with a mean of 2.5.
        assert figures(reply)[0] == pytest.approx(5, rel=1e-3)


def test_awkward_polygons(publish, client):
    publish(np.where(RAMP == 9, np.nan, RAMP))
    overlapping = {"type": "MultiPolygon", "coordinates": [[ring(-90, -89.94)], [ring(-89.98, -89.92)]]}
    assert figures(area(client, overlapping)) == [1.5, 3, 100]
    bow_tie = polygon([[-90, 29.8], [-89.92, 30], [-89.92, 29.8], [-90, 30]])
    assert figures(area(client, bow_tie)) == pytest.approx([1.5, 3, 100], rel=1e-4)
    for width in (1e-3, 1e-9):
        speck = polygon(ring(-89.93, -89.93 + width, 29.91, 29.91 + width))
        assert figures(area(client, speck)) == [3, 3, 100]
    assert figures(area(client, polygon(ring(-89.82, -89.8)))) == [None, None, 0]
    assert figures(area(client, polygon(ring(-90.12, -89.96)))) == [0.5, 1, 25]
    assert area(client, polygon(ring(0, 1)))["covered"] is False


def test_an_area_across_the_antimeridian_may_be_spelled_three_ways(publish, client):
    publish(RAMP, west=179.9)
    split = {"type": "MultiPolygon", "coordinates": [[ring(179.9, 180)], [ring(-180, -179.9)]]}
    for shape in (polygon(ring(179.9, -179.9)), polygon(ring(179.9, 180.1)), split):
        assert figures(area(client, shape)) == [4.5, 9, 100]


def test_the_running_total_follows_each_cell_through_its_own_gaps(publish, client):
    for minute, rates in {0: [2, 10], 15: [2, np.nan], 30: [2, 10]}.items():
        publish([rates], minute=minute)
    drawn = {"polygon": "-90,30;-89.96,30;-89.96,29.98;-90,29.98", "start": "2024-06-01T12:00Z"}
    reply = strict_json(client.get("/api/area", drawn))
    assert [row["coverage_percent"] for row in reply["items"]] == [100, 50, 100]
    assert (reply["total"], reply["observed_percent"]) == (3, 100)
    lines = client.get("/api/area", drawn | {"format": "csv"}).text.splitlines()
    assert lines[0].startswith("time,mean_mm_per_h,max_mm_per_h,coverage_percent,running_total_mm,")
    assert lines[3].startswith("2024-06-01T12:30:00Z,6.0,10.0,100.0,3.0,")


def test_a_bad_file_is_refused_with_its_cause(client):
    scribble = np.random.default_rng(0).random((5000, 2)).tolist()
    square, moved = shapely.Polygon(in_utm(ring())), "ALTER TABLE río RENAME TO old; CREATE"
    causes = [
        ("damaged GeoPackage", geopackage(square)[:-4096]),
        (
            "2 layers",
            geopackage(square, sql="UPDATE gpkg_geometry_columns SET geometry_type_name = 'POLYGON'"),
        ),
        ("no plain table", geopackage(square, sql=f"{moved} VIEW río AS SELECT * FROM old")),
        ("computed", geopackage(square, sql=f"{moved} TABLE río (size, geom AS (zeroblob(size)))")),
        ("collections", geopackage(shapely.GeometryCollection([square]))),
        ("is empty", b""),
        ("is not GeoJSON", b"lat,lon"),
        ("not valid JSON", b'{"type": '),
        ("not laid out", b'{"type": "Feature", "geometry": 3}'),
        ("only points", {"type": "Point", "coordinates": [0, 0]}),
        ("not finite", polygon([[0, 0], [1, np.nan], [1, 0]])),
        ("no area", polygon([[0, 0], [1, 1], [2, 2]])),
        ("swapped", polygon(ring(44, 45, -123, -122))),
        ("no .prj", zipped({"a.shp": shp(in_utm(ring()))})),
        ("look like degrees", zipped({"a.shp": shp(ring()), "a.prj": UTM.to_wkt()})),
        ("truncated", zipped({"a.shp": shp(ring())[:-8]})),
        ("truncated", zipped({"a.shp": shp(ring())})[:-30]),
        ("damaged", zipped({"a.shp": shp(ring())[:104] + b"\1" + shp(ring())[105:]})),
        ("2 layers", zipped({"a.shp": shp(ring()), "b.shp": shp(ring())})),
        ("entities", '<!DOCTYPE k [<!ENTITY a "b">]><kml>&a;</kml>'),
        ("unpacks to more", zipped({"a.kml": bytes(50_000_001)})),
        ("vertices", polygon([[0, 0]] * 250_001)),
        ("tangled", polygon(scribble)),
        ("limit is 8,000,000", polygon(ring(0, 60, 0, 60))),
        ("pole", polygon([[0, 80], [120, 80], [-120, 80]])),
    ]
    for cause, body in causes:
        assert cause in area(client, body, 400)["detail"]
    assert "20 MB" in area(client, bytes(20_000_001), 413)["detail"]
    assert strict_json(client.get("/api/area?polygon=1,2;3"), 400)["detail"].startswith("polygon:")


def test_too_many_cells_times_products_are_refused(publish, client, monkeypatch):
    publish(RAMP)
    monkeypatch.setattr("portal.series.MOST_CELL_READS", 10)
    assert "shorten it" in area(client, polygon(ring()), 400)["detail"]
