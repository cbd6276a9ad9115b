"""The two kinds of grid that an image lies on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike, NDArray

from hecore.errors import InputError
from hecore.geometry import navigation
from hecore.geometry.box import KM_PER_DEGREE, Box
from hecore.geometry.navigation import Projection

TOLERANCE_PIXELS = 0.2


@dataclass(frozen=True)
class Axis:
    """Evenly spaced pixel centres."""

    first: float
    step: float
    size: int

    @classmethod
    def through(cls, centres: ArrayLike, name: str) -> "Axis":
        values = np.asarray(centres, dtype=np.float64)
        if values.ndim != 1 or values.size < 2:
            raise InputError(f"its {name} coordinate is not a row of two or more values")
        axis = cls(float(values[0]), float(values[-1] - values[0]) / (values.size - 1), values.size)
        if not np.all(np.abs(values - axis.centres) < TOLERANCE_PIXELS * abs(axis.step)):
            raise InputError(f"its {name} coordinate is not evenly spaced")
        return axis

    @property
    def centres(self) -> NDArray[np.float64]:
        return self.first + self.step * np.arange(self.size)

    @property
    def edges(self) -> NDArray[np.float64]:
        return self.first + self.step * (np.arange(self.size + 1) - 0.5)

    def reversed(self) -> "Axis":
        return Axis(self.first + self.step * (self.size - 1), -self.step, self.size)

    def index_of(self, values: NDArray) -> NDArray:
        """Fractional indices: a pixel's centre is a whole number."""
        return (values - self.first) / self.step

    def matches(self, other: "Axis") -> bool:
        tolerance = TOLERANCE_PIXELS * abs(self.step)
        return self.size == other.size and bool(np.all(np.abs(self.centres - other.centres) < tolerance))


@dataclass(frozen=True)
class _Rectangle:
    y: Axis
    x: Axis

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    def _transform(self, scale: float) -> Affine:
        x_step, y_step = self.x.step * scale, self.y.step * scale
        # Rounded, so that the lattice's edges are the multiples that they are meant to be.
        west, north = round(self.x.edges[0] * scale, 10), round(self.y.edges[0] * scale, 10)
        return Affine(x_step, 0, west, 0, y_step, north)


@dataclass(frozen=True)
class FixedGrid(_Rectangle):
    """A geostationary imager's own pixels. The axes are scan angles in radians."""

    view: Projection

    @property
    def pixel_km(self) -> float:
        """The nominal size at nadir."""
        return _nominal(abs(self.x.step) * self.view.height_m / 1000)

    @property
    def crs(self) -> str:
        view = self.view
        return (
            f"+proj=geos +lon_0={view.longitude_deg} +h={view.height_m} +a={view.equator_radius_m} "
            f"+b={view.polar_radius_m} +sweep={'x' if view.sweeps_x else 'y'} +units=m +no_defs"
        )

    @property
    def transform(self) -> Affine:
        return self._transform(self.view.height_m)

    @property
    def box(self) -> Box:
        y, x = self.y.edges, self.x.edges
        sides = [navigation.places(self.view, *side, True) for side in ((y[[0, -1]], x), (y, x[[0, -1]]))]
        lat, lon = (np.concatenate([side[part].ravel() for side in sides]) for part in (0, 1))
        return Box.between(float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max()))

    def places(self, rows: NDArray, cols: NDArray, *, to_limb: bool = False) -> tuple[NDArray, NDArray]:
        """Latitudes and longitudes, rows by columns, as `navigation.places` gives them."""
        y_rad, x_rad = self.y.first + self.y.step * rows, self.x.first + self.x.step * cols
        return navigation.places(self.view, y_rad, x_rad, to_limb)

    def view_cosines(self, rows: NDArray, cols: NDArray) -> NDArray:
        return navigation.view_cosines(self.view, self.y.centres[rows], self.x.centres[cols])

    def locate(self, lat_deg: NDArray, lon_deg: NDArray) -> tuple[NDArray, NDArray]:
        """Fractional rows and columns, latitudes by longitudes. Places out of sight are NaN."""
        rows, cols = navigation.angles_of(self.view, lat_deg, lon_deg)
        for angles, axis in ((rows, self.y), (cols, self.x)):
            angles -= axis.first
            angles *= 1 / axis.step
        return rows, cols

    def matches(self, other: "Grid") -> bool:
        same_view = isinstance(other, FixedGrid) and np.allclose(self.view, other.view, rtol=1e-6)
        return same_view and self.y.matches(other.y) and self.x.matches(other.x)


@dataclass(frozen=True)
class LatLonGrid(_Rectangle):
    """Even steps of latitude (y) and longitude (x), in degrees."""

    crs = "EPSG:4326"

    @property
    def pixel_km(self) -> float:
        return _nominal(abs(self.y.step) * KM_PER_DEGREE)

    @property
    def transform(self) -> Affine:
        return self._transform(1)

    @property
    def circles_the_earth(self) -> bool:
        return abs(abs(self.x.step) * self.x.size - 360) < abs(self.x.step) / 2

    @property
    def box(self) -> Box:
        south, north = np.clip(sorted(self.y.edges[[0, -1]]), -90, 90).tolist()
        west, east = (-180, 180) if self.circles_the_earth else sorted(self.x.edges[[0, -1]].tolist())
        return Box.between(west, south, east, north)

    def places(self, rows: NDArray, cols: NDArray, *, to_limb: bool = False) -> tuple[NDArray, NDArray]:
        lon, lat = np.meshgrid(self.x.first + self.x.step * cols, self.y.first + self.y.step * rows)
        return lat, lon

    def column_of(self, lon_deg: NDArray) -> NDArray:
        """The fractional column, whichever turn of 360° the longitude is given in."""
        middle = self.x.first + self.x.step * (self.x.size - 1) / 2
        return self.x.index_of(lon_deg - 360 * np.floor((lon_deg - middle + 180) / 360))

    def locate(self, lat_deg: NDArray, lon_deg: NDArray) -> tuple[NDArray, NDArray]:
        cols, rows = np.meshgrid(self.column_of(lon_deg), self.y.index_of(lat_deg))
        return rows, cols

    def matches(self, other: "Grid") -> bool:
        return isinstance(other, LatLonGrid) and self.y.matches(other.y) and self.x.matches(other.x)


Grid = FixedGrid | LatLonGrid


def projection_from_cf(attributes: dict[str, Any]) -> Projection:
    """From a CF `geostationary` grid mapping. The origin is not the sub-satellite point."""
    names = (
        "longitude_of_projection_origin",
        "perspective_point_height",
        "semi_major_axis",
        "semi_minor_axis",
    )
    for name in (*names, "sweep_angle_axis"):
        if name not in attributes:
            raise InputError(f"its projection lacks {name}")
    try:
        longitude, height, equator, pole = (float(attributes[name]) for name in names)
    except (TypeError, ValueError):
        raise InputError(f"its projection needs one number for each of {', '.join(names)}") from None
    sweep = str(attributes["sweep_angle_axis"]).lower()
    if sweep not in ("x", "y"):
        raise InputError(f"its projection's sweep_angle_axis is {sweep!r}, neither x nor y")
    if not (3.5e7 < height < 3.65e7 and 6.3e6 < pole <= equator < 6.4e6 and abs(longitude) <= 360):
        raise InputError("its projection is not that of a geostationary satellite, in metres")
    return Projection(longitude, height, equator, pole, sweep == "x")


def projection_to_cf(view: Projection) -> dict[str, Any]:
    return {
        "grid_mapping_name": "geostationary",
        "latitude_of_projection_origin": 0.0,
        "longitude_of_projection_origin": view.longitude_deg,
        "perspective_point_height": view.height_m,
        "semi_major_axis": view.equator_radius_m,
        "semi_minor_axis": view.polar_radius_m,
        "sweep_angle_axis": "x" if view.sweeps_x else "y",
    }


def _nominal(km: float) -> float:
    """To two figures: ABI's 2.004 km is 2, and merged infrared's 4.05 km is 4."""
    return float(f"{km:.2g}")
