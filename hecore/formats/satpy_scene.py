"""satpy's arrays as our images. Nothing here imports satpy."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, InputError
from hecore.formats.image import IMAGERS, Image, Imager, place_name
from hecore.formats.signature import SIMULATED, require_few_pixels
from hecore.geometry.grids import Axis, FixedGrid, Grid, LatLonGrid, projection_from_cf
from hecore.times import as_utc

_ADVICE = "leave it on the satellite's pixels, or resample it to an area in EPSG:4326"
# All ours. The limb is at 0.152 rad, and GOES-East's areas are centred on 75° or 75.2° W.
_WIDEST_ANGLE_RAD, _SAME_POST_DEG, _MOST_OBLONG = 0.2, 0.5, 1.25
KELVIN = "brightness_temperature"
# What stands for a file in a message.
_SCENE = Path("the satpy Scene")
# The Earth's limb is 0.151 to 0.152 rad from its centre.
_LIMB_RAD = 0.15
_PLATFORMS = {"GEO-KOMPSAT-2A": "GK-2A"}


def is_satpy_scene(given: object) -> bool:
    return "satpy.scene" in sys.modules and isinstance(given, sys.modules["satpy.scene"].Scene)


def images_in_scene(scene: Any) -> list[Image]:
    """The table's bands that are loaded. If there is none, it loads all that the Scene's files hold."""
    if not _arrays_by_band(scene):
        with sys.modules["satpy"].config.set(download_aux=False):
            scene.load(_loadable(scene), generate=False)
    if not (by_band := _arrays_by_band(scene)):
        held = ", ".join(str(array.attrs.get("name")) for array in scene) or "nothing"
        raise FileError(_SCENE, f"has no infrared band of {', '.join(IMAGERS)}; it holds {held}")
    try:
        # Of one band at several resolutions, the coarsest is what the others share.
        chosen = [
            min(each, key=lambda array: (not _is_plain_kelvin(array), array.size))
            for each in by_band.values()
        ]
        images = [image_of(array, _SCENE, "satpy").north_up() for array in chosen]
        for array, image in zip(chosen, images, strict=True):
            if not image.grid.matches(images[0].grid):
                raise InputError(
                    f"its {chosen[0].attrs['name']} and {array.attrs['name']} are on different pixels: "
                    "give scene.resample(scene.coarsest_area(), resampler='native')"
                )
    except InputError as error:
        raise FileError(_SCENE, str(error)) from error
    return images


def image_of(array: Any, path: Path, kind: str) -> Image:
    """As it is stored, which for Meteosat is south up and east to the left."""
    described, name = array.attrs, array.attrs["name"]
    if not _is_plain_kelvin(array):
        held = " ".join((*(described.get("modifiers") or ()), str(described.get("calibration", "data"))))
        raise InputError(
            f"its {name} is {held} in {described.get('units')!r}: load it with calibration={KELVIN!r}, "
            "no modifier, and leave it in K"
        )
    if lacking := [key for key in ("area", "start_time", "platform_name") if not described.get(key)]:
        raise InputError(f"its {name} lacks the attribute {lacking[0]}")
    grid, imager = grid_of_array(array), _imager_of(described)

    def read() -> tuple[NDArray, None]:
        with np.errstate(all="ignore"):  # space has no radiance to take the logarithm of
            return np.array(array.values, np.float32), None

    platform = _PLATFORMS.get(described["platform_name"], str(described["platform_name"]))
    sector, simulated = sector_of(grid), str(described.get(SIMULATED)).lower() == "true"
    return Image(
        path=path,
        kind=kind,
        band=str(imager and imager.our_name(name)),
        units="K",
        start=as_utc(described["start_time"]),
        end=as_utc(described.get("end_time") or described["start_time"]),
        created=None,
        platform=platform,
        sector=sector,
        domain=domain_name(platform, sector, simulated=simulated),
        simulated=simulated,
        grid=grid,
        read=read,
        imager=imager.name if imager else "",
    )


def domain_name(platform: str, sector: str, *, simulated: bool) -> str:
    return f"{'simulated' if simulated else ''.join(filter(str.isalnum, platform.lower()))}-{sector}"


def sector_of(grid: Grid) -> str:
    is_disk = isinstance(grid, FixedGrid) and all(
        axis.edges.min() < -_LIMB_RAD and axis.edges.max() > _LIMB_RAD for axis in (grid.y, grid.x)
    )
    return "fulldisk" if is_disk else f"sector-{place_name(grid)}"


def _imager_of(described: Mapping[str, Any]) -> Imager | None:
    sensor = described.get("sensor")
    sensors = sensor if isinstance(sensor, set | list | tuple) else [sensor]
    return next((IMAGERS[name] for each in sensors if (name := str(each).upper()) in IMAGERS), None)


def _arrays_by_band(scene: Any) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for array in scene:
        if (imager := _imager_of(array.attrs)) and (band := imager.our_name(array.attrs.get("name"))):
            found.setdefault(band, []).append(array)
    return found


def _loadable(scene: Any) -> list[Any]:
    """Each at its coarsest, where all the bands share their pixels."""
    imager = _imager_of({"sensor": scene.sensor_names})
    offered = sorted(
        (key for key in scene.available_dataset_ids() if imager and imager.our_name(key["name"])),
        key=lambda key: key["resolution"],
    )
    return list({key["name"]: key for key in offered if key.get("calibration") == KELVIN}.values())


def _is_plain_kelvin(array: Any) -> bool:
    """satpy's readers always state units. Without them, as in any scene, the values must pass for kelvin."""
    described = array.attrs
    is_in_kelvin = str(described.get("units", "K")).lower() in ("k", "kelvin")
    return is_in_kelvin and described.get("calibration", KELVIN) == KELVIN and not described.get("modifiers")


def grid_of_array(array: Any) -> Grid:
    """Its area's, as far as the array's own coordinates and satellite bear that out."""
    name, grid = array.attrs["name"], _grid_of_area(array.attrs["area"])
    if array.dims != ("y", "x") or array.shape != grid.shape:
        raise InputError(
            f"its {name} is {dict(array.sizes)}, but its area has {grid.shape} pixels on y and x"
        )
    scale = 1.0
    if isinstance(grid, FixedGrid):
        scale, centre_deg = grid.view.height_m, grid.view.longitude_deg
        own_deg = float((array.attrs.get("orbital_parameters") or {}).get("projection_longitude", centre_deg))
        # Parallax and the limb would be corrected for a satellite that never saw it.
        if abs((own_deg - centre_deg + 180) % 360 - 180) > _SAME_POST_DEG:
            raise InputError(
                f"its {name} was seen from longitude {own_deg:g}°, but its area is the view from "
                f"{centre_deg:g}°: {_ADVICE}"
            )
        if not 1 / _MOST_OBLONG < abs(grid.x.step / grid.y.step) < _MOST_OBLONG:
            raise InputError(f"its {name} has oblong pixels: thin or aggregate x and y alike")
    return replace(grid, y=_borne_out(grid.y, array, "y", scale), x=_borne_out(grid.x, array, "x", scale))


def _borne_out(axis: Axis, array: Any, dim: str, scale: float) -> Axis:
    """A thinned or trimmed Scene keeps its area's old edges, and only its coordinates stay true."""
    if dim not in array.coords or array[dim].dtype.kind != "f":
        return axis
    centres = array[dim].values / scale
    ends = axis.index_of(centres[[0, -1]])
    if not np.allclose(np.sort(ends), (0, axis.size - 1), rtol=0, atol=1):
        return axis  # they count something else
    if ends[0] > ends[1]:
        raise InputError(
            f"its {array.attrs['name']} runs against its area along {dim}: do not flip it, any way up is read"
        )
    own = Axis.through(centres, dim)
    return axis if axis.matches(own) else own


def _grid_of_area(area: Any) -> Grid:
    """The sweep axis, the ellipsoid, the height and the longitude are all the area's own."""
    if hasattr(area, "defs"):
        raise InputError("its area is in pieces: give the files of one scan, and leave pad_data on")
    if not hasattr(area, "area_extent"):
        raise InputError(f"its area is a {type(area).__name__}, which is no even grid: {_ADVICE}")
    require_few_pixels(*area.shape)
    if min(area.shape) < 2:
        raise InputError("its area is under two pixels wide or high")
    with warnings.catch_warnings(action="ignore"):  # pyproj warns of what CF cannot say
        mapping = area.crs.to_cf()
    name, unit = mapping.get("grid_mapping_name"), area.crs.axis_info[0].unit_name
    if (name, unit) == ("latitude_longitude", "degree") and not mapping.get("longitude_of_prime_meridian"):
        return LatLonGrid(*_axes(area, 1))
    if (name, unit) != ("geostationary", "metre") or mapping["false_easting"] or mapping["false_northing"]:
        raise InputError(f"its area's projection is {name or area.crs.name} in units of {unit}: {_ADVICE}")
    view = projection_from_cf(mapping)
    y, x = _axes(area, view.height_m)
    if not all(axis.step and np.abs(axis.edges).max() < _WIDEST_ANGLE_RAD for axis in (y, x)):
        raise InputError("its area reaches far beyond the Earth, or has no size")
    return FixedGrid(y, x, view._replace(polar_radius_m=round(view.polar_radius_m, 4)))


def _axes(area: Any, scale: float) -> tuple[Axis, Axis]:
    """An extent runs from the last row's first corner to the first row's last, whichever way those lie."""
    left, bottom, right, top = (float(edge) / scale for edge in area.area_extent)
    y_step, x_step = (bottom - top) / area.shape[0], (right - left) / area.shape[1]
    return Axis(top + y_step / 2, y_step, area.shape[0]), Axis(left + x_step / 2, x_step, area.shape[1])
