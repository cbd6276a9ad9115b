"""GOES-R ABI imagery: L1b radiances, L2 CMIP and MCMIP, and the visible band on the infrared's pixels."""

import re
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, InputError
from hecore.formats import netcdf
from hecore.formats.image import Image, place_name
from hecore.formats.netcdf import attributes, unpack
from hecore.formats.signature import require_few_pixels
from hecore.geometry.grids import TOLERANCE_PIXELS, Axis, FixedGrid, Grid, projection_from_cf
from hecore.times import as_utc

PROJECTION_VARIABLE = "goes_imager_projection"
FIRST_EMISSIVE_BAND = 7
PLANCK_VARIABLES = ("planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2")
DQF_GOOD, DQF_USABLE, DQF_NO_VALUE = 0, 1, 3

# The full disk reaches 0.152 rad, and the finest band's pixels are 14 µrad apart.
_WIDEST_ANGLE_RAD, _FINEST_STEP_RAD = 0.2, 1e-5
_SECTORS = {"Full Disk": "fulldisk", "CONUS": "conus", "Mesoscale": "meso"}
_SECTOR_SHAPES_AT_2_KM = {"fulldisk": (5424, 5424), "conus": (1500, 2500), "meso": (500, 500)}


def images_in(dataset: netCDF4.Dataset, path: Path) -> list[Image]:
    """The file's bands; none if it is not ABI imagery."""
    variables = [name for name in dataset.variables if re.fullmatch(r"Rad|CMI(_C\d\d)?", name)]
    if not variables:
        return []
    described = attributes(dataset)
    grid = fixed_grid(dataset)
    platform_id = str(described.get("platform_ID", ""))
    platform = f"GOES-{platform_id[1:]}" if re.fullmatch(r"G\d\d", platform_id) else "GOES"
    sector = _sector(described, grid)
    simulated = netcdf.is_simulated(dataset)
    images = []
    for name in variables:
        band = int(name[-2:]) if name.startswith("CMI_") else int(netcdf.scalar(dataset, "band_id"))
        is_emissive = band >= FIRST_EMISSIVE_BAND
        if is_emissive:
            require_few_pixels(*grid.shape)
        image = Image(
            path=path,
            kind={"Rad": "abi-l1b", "CMI": "abi-l2-cmip"}.get(name, "abi-l2-mcmip"),
            band=f"C{band:02}",
            units="K" if is_emissive else str(attributes(dataset[name]).get("units", "1")),
            start=stated_time(described, "time_coverage_start"),
            end=stated_time(described, "time_coverage_end"),
            created=stated_time(described, "date_created") if "date_created" in described else None,
            platform=platform,
            sector=sector,
            domain=f"{'simulated' if simulated else platform.lower().replace('-', '')}-{sector}",
            simulated=simulated,
            grid=grid,
            read=partial(_read, path, name, from_radiance=is_emissive and name == "Rad"),
        )
        images.append(image.north_up())
    return images


def brightness_temperature_k(radiance: NDArray, fk1: float, fk2: float, bc1: float, bc2: float) -> NDArray:
    """T = (fk2 / ln(fk1 / L + 1) − bc1) / bc2. Noise can take L to zero or below, which has no temperature."""
    positive = np.where(radiance > 0, radiance, np.nan)
    return (fk2 / np.log1p(fk1 / positive) - bc1) / bc2


def _read(path: Path, name: str, *, from_radiance: bool) -> tuple[NDArray, NDArray | None]:
    with netcdf.open_netcdf(path) as dataset:
        variable = dataset[name]
        raw = netcdf.read_image(variable, "y", "x")
        if from_radiance:
            units = str(attributes(variable).get("units", "mW"))
            if not units.startswith("mW"):
                raise InputError(f"its Rad is in {units!r}, not the mW that its Planck coefficients need")
            planck = [netcdf.scalar(dataset, coefficient) for coefficient in PLANCK_VARIABLES]
            values = unpack(
                variable, raw, convert=lambda radiance: brightness_temperature_k(radiance, *planck)
            )
        else:
            values = unpack(variable, raw)
        dqf_name = f"DQF{name[3:]}"
        if dqf_name not in dataset.variables:
            return values, None
        codes = netcdf.read_image(dataset[dqf_name], "y", "x")
    if codes.dtype.kind == "f":
        codes = np.nan_to_num(codes, nan=DQF_NO_VALUE)
    return values, codes.astype(np.int16).astype(np.uint8) if codes.itemsize > 1 else codes.view(np.uint8)


def fixed_grid(dataset: netCDF4.Dataset) -> FixedGrid:
    view = projection_from_cf(attributes(netcdf.required(dataset, PROJECTION_VARIABLE)))
    axes = []
    for name in ("y", "x"):
        angles = netcdf.coordinate_values(netcdf.required(dataset, name))
        if angles.size < 2 or angles.size != len(dataset.dimensions.get(name, angles)):
            raise InputError(f"its {name} coordinate is not a row of two or more values, one for each pixel")
        # Plotting recipes multiply the angles by the satellite's height, and keep "rad" as the units.
        axis = Axis.through(angles / view.height_m if np.abs(angles).max() > 1 else angles, name)
        if np.abs(axis.edges).max() > _WIDEST_ANGLE_RAD or abs(axis.step) < _FINEST_STEP_RAD:
            raise InputError(f"its {name} coordinate is not a scan angle")
        # Files hold these as float32; the grid's own figures are whole microradians.
        axes.append(Axis(round(axis.first, 7), round(axis.step, 9), axis.size))
    return FixedGrid(axes[0], axes[1], view)


def _sector(described: dict[str, Any], grid: FixedGrid) -> str:
    sector = _SECTORS.get(str(described.get("scene_id")), "sector")
    shape_at_2_km = tuple(round(size * grid.pixel_km / 2) for size in grid.shape)
    is_whole = shape_at_2_km == _SECTOR_SHAPES_AT_2_KM.get(sector)
    if sector == "meso":
        number = re.search(r"M([12])-M\d", str(described.get("dataset_name")))
        sector += number[1] if number else ""
    return sector if is_whole else f"{sector}-{place_name(grid)}"


def stated_time(described: dict[str, Any], name: str) -> datetime:
    if name not in described:
        raise InputError(f"lacks the attribute {name}")
    return as_utc(str(described[name]))


# ABI's band 2 as a reflectance factor on the infrared bands' pixels, which are four times as wide.

# Ours: a mean stands for a pixel if this much of it is good.
_LEAST_SEEN = 0.75
_MOST_TO_A_SIDE = 8
_STRIP_ROWS = 1024
_VARIABLES = {
    "abi-l1b": ("Rad", "DQF"),
    "abi-l2-cmip": ("CMI", "DQF"),
    "abi-l2-mcmip": ("CMI_C02", "DQF_C02"),
}


def nests_in(image: Image, grid: Grid) -> bool:
    """Whether each of the grid's pixels is a whole block of the image's."""
    own = image.grid
    return (
        isinstance(own, FixedGrid)
        and isinstance(grid, FixedGrid)
        and np.allclose(own.view, grid.view, rtol=1e-6)
        and None not in (_span(own.y, grid.y), _span(own.x, grid.x))
    )


def read_reflectance(image: Image, grid: Grid) -> NDArray:
    """Radiance times the file's `kappa0`, or CMIP's own factor. By strips: a full disk has 470 million pixels."""
    if not nests_in(image, grid):
        raise FileError(image.path, "does not cover the infrared bands' pixels")
    name, codes_name = _VARIABLES[image.kind]
    with netcdf.open_netcdf(image.path) as dataset:
        own, variable, codes = fixed_grid(dataset), dataset[name], dataset.variables.get(codes_name)
        rows, cols = _span(own.y, grid.y), _span(own.x, grid.x)
        assert rows is not None and cols is not None
        if any(each is not None and sorted(each.dimensions) != ["x", "y"] for each in (variable, codes)):
            raise InputError(f"its {name} is not an image on y and x")
        units = str(attributes(variable).get("units", "W"))
        if name == "Rad" and not units.startswith("W"):
            raise InputError(f"its Rad is in {units!r}, not the W that its kappa0 needs")
        scale = netcdf.scalar(dataset, "kappa0") if name == "Rad" else 1.0
        down, across = len(rows) // grid.y.size, len(cols) // grid.x.size
        means, at_once = np.empty(grid.shape, np.float32), _STRIP_ROWS // down
        for top in range(0, grid.y.size, at_once):
            part = {"y": rows[top * down : (top + at_once) * down], "x": cols}
            values = unpack(variable, _raw(variable, part))
            if codes is not None:
                flags = _raw(codes, part)
                values[(flags != DQF_GOOD) & (flags != DQF_USABLE)] = np.nan
            means[top : top + at_once] = scale * _block_means(values, down, across)
    return means[:: int(np.sign(own.y.step * grid.y.step)), :: int(np.sign(own.x.step * grid.x.step))]


def _span(fine: Axis, coarse: Axis) -> range | None:
    """The fine pixels under the coarse ones, in the file's order."""
    edges = np.sort(fine.index_of(coarse.edges[[0, -1]])) + 0.5
    first, stop = (round(edge) for edge in edges)
    to_a_side, rest = divmod(stop - first, coarse.size)
    is_aligned = np.abs(edges - (first, stop)).max() < TOLERANCE_PIXELS and not rest
    fits = is_aligned and 1 <= to_a_side <= _MOST_TO_A_SIDE and first >= 0 and stop <= fine.size
    return range(first, stop) if fits else None


def _raw(variable: netCDF4.Variable, part: dict[str, range]) -> NDArray:
    raw = netcdf.read_slab(variable, *(slice(part[dim].start, part[dim].stop) for dim in variable.dimensions))
    return raw if variable.dimensions[0] == "y" else np.ascontiguousarray(raw.T)


def _block_means(values: NDArray, down: int, across: int) -> NDArray:
    def summed(field: NDArray) -> NDArray:
        in_rows = field.reshape(-1, down, field.shape[1]).sum(axis=1, dtype=np.float32)
        return np.add.reduce([in_rows[:, first::across] for first in range(across)])

    is_missing = np.isnan(values)
    values[is_missing] = 0
    count = down * across - summed(is_missing)
    return summed(values) / np.where(count >= _LEAST_SEEN * down * across, count, np.nan)
