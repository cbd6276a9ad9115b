"""Write an image as NOAA writes ABI L1b radiances."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
from numpy.typing import ArrayLike, NDArray

from hecore.files import writing, written_whole
from hecore.formats.abi import DQF_GOOD, DQF_NO_VALUE, PLANCK_VARIABLES, PROJECTION_VARIABLE
from hecore.formats.netcdf import LIBRARY_LOCK
from hecore.formats.signature import SIMULATED
from hecore.geometry.grids import Axis, FixedGrid, projection_to_cf
from hecore.geometry.navigation import Projection
from hecore.times import as_utc


class Band(NamedTuple):
    wavelength_um: float
    planck: tuple[float, float, float, float]
    scale: float
    offset: float
    bits: int

    @property
    def fill(self) -> int:
        return 2**self.bits - 1


class Sector(NamedTuple):
    scene_id: str
    duration_s: float
    chunk_pixels: int


# From real files of GOES-16 and GOES-17.
BANDS = {
    7: Band(3.89, (203135.0, 3703.5, 0.44554, 0.99938), 0.001564351, -0.0376, 14),
    8: Band(6.17, (50687.1, 2331.58, 1.54088, 0.99669), 0.007104763, -0.5586, 12),
    9: Band(6.93, (35759.1, 2075.61, 0.33955, 0.99919), 0.022539102, -0.8236, 11),
    10: Band(7.34, (30160.0, 1961.08, 0.05653, 0.99986), 0.02004128, -0.9561, 12),
    11: Band(8.44, (19712.5, 1701.89, 0.19396, 0.99946), 0.03335779, -1.3022, 12),
    13: Band(10.35, (10803.3, 1392.74, 0.0755, 0.99975), 0.04572892, -1.6443, 12),
    14: Band(11.19, (8495.35, 1285.52, 0.21781, 0.99922), 0.049492206, -1.7187, 12),
    15: Band(12.27, (6439.94, 1172.14, 0.22019, 0.99914), 0.05277411, -1.7558, 12),
}
SECTORS = {
    "F": Sector("Full Disk", 570.8, 226),
    "C": Sector("CONUS", 157.9, 250),
    "M1": Sector("Mesoscale", 6.8, 250),
    "M2": Sector("Mesoscale", 6.8, 250),
}
_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_DQF_FILL = -1
_DQF_MEANINGS = (
    "good_pixel_qf conditionally_usable_pixel_qf out_of_range_pixel_qf no_value_pixel_qf "
    "focal_plane_temperature_threshold_exceeded_qf"
)


def write_abi(
    folder: Path | str,
    kelvin: ArrayLike,
    grid: FixedGrid,
    start: datetime,
    *,
    band: int = 13,
    satellite: int = 19,
    sector: str = "M1",
    mode: int = 6,
    dqf: ArrayLike | None = None,
    created: datetime | None = None,
    simulated: bool = True,
) -> Path:
    """One band of one scan, under NOAA's name for it. NaN becomes fill. Equal arguments give equal bytes."""
    if band not in BANDS or sector not in SECTORS:
        raise ValueError(f"the band must be one of {list(BANDS)}, and the sector one of {list(SECTORS)}")
    counts = _counts(np.broadcast_to(np.asarray(kelvin, np.float32), grid.shape), BANDS[band])
    if dqf is None:
        dqf = np.where(counts == BANDS[band].fill, np.int8(DQF_NO_VALUE), np.int8(DQF_GOOD))
    codes = np.broadcast_to(np.asarray(dqf).astype(np.int8), grid.shape)

    start = as_utc(start)
    end = start + timedelta(seconds=SECTORS[sector].duration_s)
    created = end + timedelta(seconds=4) if created is None else as_utc(created)
    stamps = name_stamps("%Y%j%H%M%S", start, end, created)
    path = Path(folder) / f"OR_ABI-L1b-Rad{sector}-M{mode}C{band:02}_G{satellite}_{stamps}.nc"
    described = {
        "Conventions": "CF-1.7",
        "title": "ABI L1b Radiances",
        "processing_level": "L1b",
        "dataset_name": path.name,
        "platform_ID": f"G{satellite}",
        "orbital_slot": "GOES-West" if grid.view.longitude_deg < -120 else "GOES-East",
        "scene_id": SECTORS[sector].scene_id,
        "timeline_id": f"ABI Mode {mode}",
        "spatial_resolution": f"{grid.pixel_km:g}km at nadir",
        "time_coverage_start": _iso_to_tenths(start),
        "time_coverage_end": _iso_to_tenths(end),
        "date_created": _iso_to_tenths(created),
    }
    with new_netcdf(path, described, simulated=simulated) as dataset:
        _add_grid(dataset, grid)
        _add_images(dataset, counts, codes, BANDS[band], SECTORS[sector])
        _add_band(dataset, band)
        _add_times(dataset, start, end)
    return path


def _counts(kelvin: NDArray, band: Band) -> NDArray:
    """L = fk1 / (exp(fk2 / (bc1 + bc2 T)) − 1), packed. Like the instrument, it saturates."""
    fk1, fk2, bc1, bc2 = band.planck
    radiance = fk1 / np.expm1(fk2 / (bc1 + bc2 * kelvin))
    counts = np.clip(np.rint((radiance - band.offset) / band.scale), 0, band.fill - 1)
    return np.nan_to_num(counts, nan=band.fill).astype(np.int16)


def _add_grid(dataset: netCDF4.Dataset, grid: FixedGrid) -> None:
    for name, axis in (("y", grid.y), ("x", grid.x)):
        dataset.createDimension(name, axis.size)
        put_raw(
            dataset.createVariable(name, "i2", (name,)),
            np.arange(axis.size),
            scale_factor=np.float32(axis.step),
            add_offset=np.float32(axis.first),
            units="rad",
            axis=name.upper(),
            standard_name=f"projection_{name}_coordinate",
        )
    view = grid.view
    flattening = 1 - view.polar_radius_m / view.equator_radius_m
    projection = dataset.createVariable(PROJECTION_VARIABLE, "i4")
    projection.setncatts(projection_to_cf(view) | {"inverse_flattening": 1 / flattening})
    for name, value, units in (
        ("subpoint_lat", 0.0, "degrees_north"),
        # The real satellites stand 0.2° west of their projection's origin.
        ("subpoint_lon", view.longitude_deg - 0.2, "degrees_east"),
        ("height", view.height_m / 1000, "km"),
    ):
        put_raw(
            dataset.createVariable(f"nominal_satellite_{name}", "f4", fill_value=-999), value, units=units
        )
    put_raw(dataset.createVariable("yaw_flip_flag", "i1"), 0)


def _add_images(
    dataset: netCDF4.Dataset, counts: NDArray, codes: NDArray, band: Band, sector: Sector
) -> None:
    def add_image(name: str, values: NDArray, fill: int, **described: Any) -> None:
        chunks = [min(size, sector.chunk_pixels) for size in values.shape]
        packing: dict[str, Any] = {"complevel": 1, "shuffle": False, "chunksizes": chunks}
        variable = dataset.createVariable(name, values.dtype, ("y", "x"), "zlib", fill_value=fill, **packing)
        placed = {"coordinates": "band_id band_wavelength t y x", "grid_mapping": PROJECTION_VARIABLE}
        put_raw(variable, values, _Unsigned="true", **described, **placed)

    add_image(
        "Rad",
        counts,
        band.fill,
        long_name="ABI L1b Radiances",
        standard_name="toa_outgoing_radiance_per_unit_wavenumber",
        sensor_band_bit_depth=np.int8(band.bits),
        valid_range=np.array([0, band.fill - 1], np.int16),
        scale_factor=np.float32(band.scale),
        add_offset=np.float32(band.offset),
        units="mW m-2 sr-1 (cm-1)-1",
        ancillary_variables="DQF",
    )
    add_image(
        "DQF",
        codes,
        _DQF_FILL,
        long_name="ABI L1b Radiances data quality flags",
        standard_name="status_flag",
        valid_range=np.array([0, 4], np.int8),
        units="1",
        flag_values=np.arange(5, dtype=np.int8),
        flag_meanings=_DQF_MEANINGS,
    )


def _add_band(dataset: netCDF4.Dataset, band: int) -> None:
    dataset.createDimension("band", 1)
    put_raw(dataset.createVariable("band_id", "i1", ("band",)), band, units="1")
    put_raw(dataset.createVariable("band_wavelength", "f4", ("band",)), BANDS[band].wavelength_um, units="um")
    for name, value in zip(PLANCK_VARIABLES, BANDS[band].planck, strict=True):
        put_raw(dataset.createVariable(name, "f4", fill_value=-999), value)


def _add_times(dataset: netCDF4.Dataset, start: datetime, end: datetime) -> None:
    bounds_s = [(time - _J2000).total_seconds() for time in (start, end)]
    dataset.createDimension("number_of_time_bounds", 2)
    units = f"seconds since {_J2000:%Y-%m-%d %H:%M:%S}"
    put_raw(dataset.createVariable("t", "f8"), np.mean(bounds_s), units=units, axis="T", bounds="time_bounds")
    put_raw(dataset.createVariable("time_bounds", "f8", ("number_of_time_bounds",)), bounds_s)


@contextmanager
def new_netcdf(path: Path, described: dict[str, Any], *, simulated: bool) -> Iterator[netCDF4.Dataset]:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with written_whole(path) as (draft,), writing(path), LIBRARY_LOCK, netCDF4.Dataset(draft, "w") as dataset:
        dataset.setncatts(described | ({SIMULATED: "true"} if simulated else {}))
        yield dataset


def put_raw(variable: netCDF4.Variable, raw: ArrayLike, **described: Any) -> None:
    variable.set_auto_maskandscale(False)
    variable.setncatts(described)
    variable[...] = raw


def name_stamps(spelling: str, start: datetime, end: datetime, created: datetime) -> str:
    """The three times in NOAA's file names, to tenths of a second."""
    times = {"s": start, "e": end, "c": created}
    return "_".join(f"{mark}{time:{spelling}}{time.microsecond // 100_000}" for mark, time in times.items())


def _iso_to_tenths(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%S}.{time.microsecond // 100_000}Z"


# The grids of ABI's sectors.

_RADIANS_PER_KM = 28e-6
_DISK_WIDTH_KM = 5424 * 2


def full_disk(longitude_deg: float = -75.0, pixel_km: float = 2.0) -> FixedGrid:
    """5424 pixels square at 2 km. Coarser pixels make a small disk of the same extent."""
    size, step = round(_DISK_WIDTH_KM / pixel_km), round(pixel_km * _RADIANS_PER_KM, 9)
    edge = round(step * (size - 1) / 2, 9)
    return FixedGrid(Axis(edge, -step, size), Axis(-edge, step, size), Projection(float(longitude_deg)))


def sector_around(
    lat: float, lon: float, shape: tuple[int, int] = (500, 500), longitude_deg: float = -75.0
) -> FixedGrid:
    """The full disk's 2 km pixels around a place; moved inwards if they would pass its frame."""
    disk = full_disk(longitude_deg)
    row, col = (index.item() for index in disk.locate(np.array([lat], float), np.array([lon], float)))
    if np.isnan(row):
        raise ValueError(f"a satellite at longitude {longitude_deg:g} cannot see {lat:g}, {lon:g}")
    return FixedGrid(_part(disk.y, row, shape[0]), _part(disk.x, col, shape[1]), disk.view)


def _part(axis: Axis, middle: float, size: int) -> Axis:
    first = min(max(round(middle - (size - 1) / 2), 0), axis.size - size)
    return Axis(round(axis.first + first * axis.step, 9), axis.step, size)
