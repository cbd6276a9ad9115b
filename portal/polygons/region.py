"""The union of a file's polygons. Edges are straight in longitude and latitude, and go the short way round."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from shapely.affinity import translate

from hecore.accumulation.areas import area_km2, polygons_of

# These limits are ours.
MOST_BYTES = 20_000_000
MOST_INFLATED_BYTES = 50_000_000
MOST_VERTICES = 250_000
# Of JSON's values, or of XML's tags and attributes. Parsed, each takes tens of times its bytes.
MOST_JSON_VALUES, MOST_XML_NODES = 2_000_000, 500_000
MOST_RINGS = 10_000
MOST_CROSSINGS = 10_000
LARGEST_KM2 = 8_000_000  # the Amazon's basin fits
LONGEST_OUTLINE_DEG = 10_000


class BadPolygon(ValueError):
    """The cause, worded to follow the file's name."""


@dataclass
class Outlines:
    """Each polygon is its outer ring, then its holes. With no `crs` they are in longitude and latitude."""

    polygons: list[list[NDArray]] = field(default_factory=list)
    crs: CRS | None = None
    notes: list[str] = field(default_factory=list)
    others: int = 0  # points and lines
    vertices: int = 0
    rings: int = 0

    def add(self, rings: list) -> None:
        self.rings += len(rings)
        self.vertices += sum(map(len, rings))
        require_few(self.vertices, self.rings)
        if rings:
            self.polygons.append([_ring(positions) for positions in rings])


def require_few(vertices: int, rings: int) -> None:
    if vertices > MOST_VERTICES:
        raise BadPolygon(f"has more than {MOST_VERTICES:,} vertices: simplify it")
    if rings > MOST_RINGS:
        raise BadPolygon(f"has more than {MOST_RINGS:,} rings: dissolve or simplify it")


def _ring(positions: list) -> NDArray:
    try:
        if any(isinstance(position, str) or bool in map(type, position) for position in positions):
            raise TypeError
        ring = np.array([(float(position[0]), float(position[1])) for position in positions])
    except (TypeError, ValueError, LookupError, OverflowError):
        raise BadPolygon("has a position that is not two numbers") from None
    if not np.isfinite(ring).all():
        raise BadPolygon("has a coordinate that is not finite")
    if len(ring) < 3:
        raise BadPolygon("has a ring of fewer than three corners")
    return ring if len(ring) > 3 and (ring[0] == ring[-1]).all() else np.vstack([ring, ring[:1]])


PROJECTED_STEP_M = 10_000


@dataclass(frozen=True)
class Region:
    """Across the antimeridian, the shape's longitudes run past 180°."""

    shape: shapely.MultiPolygon
    area_km2: float
    notes: list[str]


def region_of(outlines: Outlines) -> Region:
    if not outlines.polygons:
        raise BadPolygon("holds no polygon" + (", only points or lines" if outlines.others else ""))
    notes = list(outlines.notes)
    if outlines.others:
        notes.append("Points and lines in the file are left out.")
    polygons = _in_degrees(outlines.polygons, outlines.crs) if outlines.crs else outlines.polygons
    _require_degrees(np.vstack([ring for rings in polygons for ring in rings]))
    polygons = [_unwrapped(rings) for rings in polygons]
    _require_untangled([ring for rings in polygons for ring in rings])
    parts = np.array([shapely.Polygon(rings[0], rings[1:]) for rings in polygons])
    if not shapely.is_valid(parts).all():
        notes.append("The outline crosses itself. All that it encloses is used.")
        parts = shapely.make_valid(parts, method="structure", keep_collapsed=False)
    shape = _narrowest(shapely.union_all(parts))
    if len(polygons) > 1:
        notes.append(f"The {len(polygons):,} polygons are taken as one area.")
    if (size_km2 := area_km2(shape)) > LARGEST_KM2:
        raise BadPolygon(f"covers {size_km2:,.0f} km², and the limit is {LARGEST_KM2:,} km²")
    return Region(shape, size_km2, notes)


def _in_degrees(polygons: list[list[NDArray]], crs: CRS) -> list[list[NDArray]]:
    if not (crs.is_projected or crs.is_geographic):
        raise BadPolygon(f"is in {crs.name[:60]}, which is no map of the Earth")
    rings = [ring for rings in polygons for ring in rings]
    if crs.is_geographic:
        _require_degrees(np.vstack(rings))
        if crs.equals("OGC:CRS84", ignore_axis_order=True):
            return polygons
    else:
        if max(np.abs(ring).max() for ring in rings) <= 360:
            raise BadPolygon(f"says that it is in {crs.name[:60]}, but its coordinates look like degrees")
        step = PROJECTED_STEP_M / crs.axis_info[0].unit_conversion_factor
        lines = [[shapely.LineString(ring) for ring in rings] for rings in polygons]
        if max(np.abs(ring).max() for ring in rings) > 1e9 or sum(
            line.length for rings in lines for line in rings
        ) > step * (10 * LONGEST_OUTLINE_DEG):
            raise BadPolygon(f"has coordinates that lie outside {crs.name[:60]}")
        # An edge that is straight on the projection is curved in degrees.
        polygons = [
            [shapely.get_coordinates(line.segmentize(step)) for line in rings if line.length]
            for rings in lines
            if rings[0].length
        ]
        if not polygons:
            raise BadPolygon("encloses no area")
    try:
        move = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True).transform
        return [
            [np.column_stack(move(ring[:, 0], ring[:, 1], errcheck=True)) for ring in rings]
            for rings in polygons
        ]
    except ProjError:
        raise BadPolygon(f"has coordinates that lie outside {crs.name[:60]}") from None


def _require_degrees(positions: NDArray) -> None:
    x, y = np.abs(positions).max(axis=0)
    if x <= 90 < y <= 360:
        raise BadPolygon("has latitudes past 90°: its axes look swapped, and longitude must come first")
    if not (x <= 540 and y <= 90):
        raise BadPolygon("is not in longitude and latitude, and has no .prj or crs that says what it is in")


def _unwrapped(rings: list[NDArray]) -> list[NDArray]:
    unwrapped: list[NDArray] = []
    for ring in rings:
        wraps = np.concatenate([[0], -np.cumsum(np.round(np.diff(ring[:, 0]) / 360))])
        if wraps[-1]:
            raise BadPolygon("goes round a pole, or has an edge of more than 180° of longitude")
        lon = ring[:, 0] + 360 * wraps
        beside = (unwrapped[0][:, 0].min() + unwrapped[0][:, 0].max()) / 2 if unwrapped else 0
        lon -= 360 * np.round(((lon.min() + lon.max()) / 2 - beside) / 360)
        if np.ptp(lon) > 360:
            raise BadPolygon("goes more than once round the Earth")
        unwrapped.append(np.column_stack([lon, ring[:, 1]]))
    return unwrapped


def _require_untangled(rings: list[NDArray]) -> None:
    """Mending a scribble would take minutes, so its crossings are counted first, a few edges at a time."""
    ends = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    edges = shapely.linestrings(ends[(ends[:, 0] != ends[:, 1]).any(axis=1)])
    if shapely.length(edges).sum() > LONGEST_OUTLINE_DEG:
        raise BadPolygon(f"has an outline longer than {LONGEST_OUTLINE_DEG:,}°: simplify it")
    tree, neighbours, crossings = shapely.STRtree(edges), 0, 0
    for first in range(0, len(edges), 32):
        these, those = tree.query(edges[first : first + 32])
        later = those > first + these + 1
        neighbours += later.sum()
        if neighbours <= 4 * len(edges) + 200_000 and later.any():
            crossings += shapely.crosses(edges[first + these[later]], edges[those[later]]).sum()
        if neighbours > 4 * len(edges) + 200_000 or crossings > MOST_CROSSINGS:
            raise BadPolygon(f"is too tangled (the limit is {MOST_CROSSINGS:,} crossings): dissolve it")


def _narrowest(shape: shapely.Geometry) -> shapely.MultiPolygon:
    """With longitudes from −180° or from 0°, whichever keeps its parts together."""
    shape = polygons_of(shape)
    if shape.is_empty:
        raise BadPolygon("encloses no area")
    west, _, east, _ = shape.bounds
    if west >= -180 and east - west <= 180:
        return shape
    framings = []
    for edge in (-180, 0):
        frame = shapely.box(edge, -90, edge + 360, 90)
        cuts = [polygons_of(translate(shape, shift).intersection(frame)) for shift in (-360, 0, 360)]
        framings.append(polygons_of(shapely.union_all(cuts)))
    return min(framings, key=lambda framed: round(framed.bounds[2] - framed.bounds[0], 6))
