"""CF NetCDF of window temperature on latitude and longitude, such as NOAA CPC's merged infrared."""

import re
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import InputError
from hecore.formats.image import WINDOW_BANDS, Image, place_name
from hecore.formats.netcdf import attributes, coordinate_values, is_simulated, open_netcdf, read_image, unpack
from hecore.formats.signature import MAX_TIMES, require_few_pixels
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.times import as_utc

_BRIGHTNESS = re.compile(r"brightness[ _]temp|^(tb|tbb|bt|irwin(_cdr)?|C1[34])\b", re.IGNORECASE)
_WINDOW = re.compile(r"window|irwin|^C1[34]\b", re.IGNORECASE)
_OTHER_BAND = re.compile(r"vapou?r|irwvp|ghz|microwave|^wv|^C(?!1[34])\d\d\b", re.IGNORECASE)
_WAVELENGTH = re.compile(r"(\d+(?:\.\d+)?)\s?(?:um|µm|μm|micr)", re.IGNORECASE)
_WINDOW_UM = (10.0, 11.6)
_KELVIN = ("k", "kelvin", "kelvins", "degk", "degreek", "degreesk")
_CELSIUS = ("c", "°c", "degc", "celsius", "degreec", "degreesc", "degreecelsius", "degreescelsius")


def images_in(dataset: netCDF4.Dataset, path: Path) -> list[Image]:
    """One image for each time; none if the file holds no brightness temperature on such a grid."""
    lat, lon = coordinate_of(dataset, "latitude", "north"), coordinate_of(dataset, "longitude", "east")
    if lat is None or lon is None:
        return []
    dims = (lat.dimensions[0], lon.dimensions[0])
    variable = _window_variable(dataset, set(dims))
    if variable is None:
        return []
    require_few_pixels(lat.size, lon.size)
    lat_deg, lon_deg = coordinate_values(lat), coordinate_values(lon)
    grid = LatLonGrid(Axis.through(lat_deg, "latitude"), longitude_axis(lon_deg))
    if np.abs(lat_deg).max() > 90 or abs(grid.x.step) * (grid.x.size - 1) > 360.01:
        raise InputError("its coordinates are not degrees of latitude and longitude")
    simulated, place, offset_k = is_simulated(dataset), place_name(grid), _kelvin_offset(variable)
    return [
        Image(
            path=path,
            kind="gridded-ir",
            band=WINDOW_BANDS[0],
            units="K",
            start=time,
            end=time,
            created=None,
            platform="gridded infrared",
            sector=place,
            domain=f"{'simulated' if simulated else 'gridded'}-{place}",
            simulated=simulated,
            grid=grid,
            read=partial(_read, path, variable.name, dims, position, offset_k),
        ).north_up()
        for time, position in times_of(dataset, variable)
    ]


def _read(
    path: Path, name: str, dims: tuple[str, str], position: dict[str, int], offset_k: float
) -> tuple[NDArray, None]:
    with open_netcdf(path) as dataset:
        raw = read_image(dataset[name], dims[0], dims[1], **position)
        return unpack(dataset[name], raw, convert=lambda values: values + offset_k), None


def coordinate_of(dataset: netCDF4.Dataset, standard_name: str, direction: str) -> netCDF4.Variable | None:
    for name, variable in dataset.variables.items():
        described = attributes(variable)
        is_named = name.lower() in (standard_name, standard_name[:3])
        is_described = str(described.get("units")) in (f"degrees_{direction}", f"degree_{direction}")
        if variable.ndim == 1 and (
            is_named or is_described or described.get("standard_name") == standard_name
        ):
            return variable
    return None


def longitude_axis(lon_deg: NDArray) -> Axis:
    """Numbered as products are, whether the file counts from 0° or jumps at the antimeridian."""
    axis = Axis.through(np.unwrap(lon_deg, period=360), "longitude")
    # Rounded, or float32's error would decide whether 0° to 360° becomes -360° to 0°.
    turns = np.ceil((axis.centres.mean().round(3) - 180) / 360)
    return Axis(float(axis.first - 360 * turns), axis.step, axis.size)


def _window_variable(dataset: netCDF4.Dataset, dims: set[str]) -> netCDF4.Variable | None:
    """Kelvin alone proves nothing: an air or sea temperature would give a plausible dry map."""
    labels = {
        name: _label(variable)
        for name, variable in dataset.variables.items()
        if len(dims) == 2 and dims <= set(variable.dimensions)
    }
    verdicts = {name: _is_window(label) for name, label in labels.items() if _BRIGHTNESS.search(label)}
    names = [name for name, verdict in verdicts.items() if verdict is not False]
    if len(names) > 1:
        windows = [name for name in names if verdicts[name]]
        # GridSat holds its second and third best views beside the best.
        windows = ["irwin_cdr"] if "irwin_cdr" in windows else windows
        if len(windows) != 1:
            raise InputError(f"any of {', '.join(names)} could be the window band: save that one to a file")
        names = windows
    return dataset[names[0]] if names else None


def _label(variable: netCDF4.Variable) -> str:
    described = attributes(variable)
    # satpy writes a band's wavelength as text, or as its least, central and greatest in µm.
    wavelength = np.atleast_1d(described.get("wavelength", ""))
    stated = f"{np.median(wavelength):f} µm" if wavelength.dtype.kind in "fiu" else " ".join(wavelength)
    return f"{variable.name} {stated} {described.get('standard_name', '')} {described.get('long_name', '')}"


def _is_window(label: str) -> bool | None:
    """None if it does not say. Water vapour, 230 K in clear air, would read as rain everywhere."""
    if wavelength := _WAVELENGTH.search(label):
        return _WINDOW_UM[0] <= float(wavelength[1]) <= _WINDOW_UM[1]
    if _OTHER_BAND.search(label):
        return False
    return True if _WINDOW.search(label) else None


def _kelvin_offset(variable: netCDF4.Variable) -> float:
    units = str(attributes(variable).get("units", "K"))
    spelled = re.sub(r"[ _]", "", units.lower())
    if spelled not in _KELVIN + _CELSIUS:
        raise InputError(f"its {variable.name} is in {units!r}, neither kelvin nor Celsius")
    return 273.15 if spelled in _CELSIUS else 0.0


def times_of(dataset: netCDF4.Dataset, variable: netCDF4.Variable) -> list[tuple[datetime, dict[str, int]]]:
    """Each image's time, and its position along the time dimension."""
    clocks = [
        clock
        for clock in dataset.variables.values()
        if " since " in str(attributes(clock).get("units"))
        and (clock.size == 1 or (clock.ndim == 1 and clock.dimensions[0] in variable.dimensions))
    ]
    if not clocks:
        stated = attributes(dataset).get("time_coverage_start")
        if stated is None:
            raise InputError("has no time coordinate and no time_coverage_start")
        return [(as_utc(str(stated)), {})]
    clock = max(clocks, key=lambda clock: (clock.size, clock.name == "time"))
    numbers, described = coordinate_values(clock, MAX_TIMES).ravel(), attributes(clock)
    try:
        if not numbers.size or np.isnan(numbers).any():
            raise ValueError("a time is missing")
        calendar = described.get("calendar", "standard")
        times = netCDF4.num2date(numbers, described["units"], calendar, False, only_use_python_datetimes=True)
    except (ValueError, OverflowError) as error:
        raise InputError(f"its {clock.name} cannot be read as times: {error}") from error
    # Days as floats miss the half hour by some microseconds.
    minutes = [
        as_utc(time + timedelta(seconds=30)).replace(second=0, microsecond=0)
        for time in np.asarray(times).ravel()
    ]
    return [(time, dict.fromkeys(clock.dimensions, index)) for index, time in enumerate(minutes)]
