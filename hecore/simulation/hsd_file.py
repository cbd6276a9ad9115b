"""Write a simulated band of Himawari's full disk as Himawari Standard Data, the format of JMA's user's guide."""

import bz2
import struct
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hecore.formats.image import AHI
from hecore.formats.satpy_names import SIMULATED_CENTRE

# The real disk's, at 2 km. CFAC is pixels to a degree of scan angle, times 2¹⁶.
_SIDE, _CFAC = 5500, 20466275
_LONGITUDE_DEG, _ORBIT_KM, _EQUATOR_KM, _POLE_KM = 140.7, 42164.0, 6378.137, 6356.7523
_LIGHT, _PLANCK, _BOLTZMANN = 2.99792458e8, 6.62606957e-34, 1.3806488e-23
_ERROR_COUNT, _SPACE_COUNT, _BITS = 65535, 65534, 14
_WARMEST_K = 340.0
_MJD_EPOCH = datetime(1858, 11, 17, tzinfo=UTC)


def write_hsd(
    folder: Path,
    kelvin: NDArray,
    slot: datetime,
    *,
    band: int = 13,
    satellite: int = 9,
    segments: int = 10,
    only: Iterable[int] | None = None,
    compressed: bool = True,
) -> list[Path]:
    """One file a segment, from the north. `kelvin` is the whole disk, north up, of any size; NaN is an error."""
    wavelength_um, lines = AHI.bands[f"C{band:02}"].wavelength_um, len(kelvin) // segments
    warmest = _radiance(np.array(_WARMEST_K), wavelength_um).item()
    gain, paths = -warmest / 2**_BITS, []
    for number in only or range(1, segments + 1):
        name = f"HS_H{satellite:02}_{slot:%Y%m%d_%H%M}_B{band:02}_FLDK_R20_S{number:02}{segments:02}.DAT"
        radiance = _radiance(kelvin[(number - 1) * lines : number * lines], wavelength_um)
        counts = np.nan_to_num(np.rint((radiance - warmest) / gain), nan=_ERROR_COUNT).astype("<u2")
        blocks = [
            _block(2, "HHHB40x", 16, len(kelvin), lines, 0),
            *_geometry(len(kelvin), slot),
            _calibration(band, wavelength_um, gain, warmest),
            _block(6, "256x"),
            _block(7, "BBH40x", segments, number, (number - 1) * lines + 1),
            _block(8, "ffdH40x", 0, 0, 0, 0),
            _block(9, "HHd40x", 1, (number - 1) * lines + 1, _mjd(slot)),
            struct.pack("<BIH40x", 10, 47, 0),
            _block(11, "256x"),
        ]
        rest = b"".join(blocks)
        contents = _basic(name, satellite, slot, len(rest), counts.nbytes) + rest + counts.tobytes()
        paths.append(folder / (f"{name}.bz2" if compressed else name))
        paths[-1].write_bytes(bz2.compress(contents, 1) if compressed else contents)
    return paths


def _radiance(kelvin: NDArray, wavelength_um: float) -> NDArray:
    """In W/(m² sr µm)."""
    metres = wavelength_um * 1e-6
    exponent = _PLANCK * _LIGHT / (_BOLTZMANN * metres * kelvin.astype(np.float64))
    return 2e-6 * _PLANCK * _LIGHT**2 / metres**5 / np.expm1(exponent)


def _block(number: int, layout: str, *values: object) -> bytes:
    return struct.pack(f"<BH{layout}", number, struct.calcsize(f"<BH{layout}"), *values)


def _mjd(time: datetime) -> float:
    return (time - _MJD_EPOCH) / timedelta(days=1)


def _basic(name: str, satellite: int, slot: datetime, rest_bytes: int, data_bytes: int) -> bytes:
    times = (_mjd(slot + timedelta(seconds=seconds)) for seconds in (20, 580, 600))
    maker = (f"Himawari-{satellite}".encode(), SIMULATED_CENTRE, b"FLDK", int(f"{slot:%H%M}"))
    sizes = (282 + rest_bytes, data_bytes)
    return _block(1, "HB16s16s4s2xH3dII4x32s128s40x", 11, 0, *maker, *times, *sizes, b"1.3", name.encode())


def _geometry(side: int, slot: datetime) -> tuple[bytes, bytes]:
    factor, middle, squash = round(_CFAC * side / _SIDE), side / 2 + 0.5, (_POLE_KM / _EQUATOR_KM) ** 2
    earth = (_ORBIT_KM, _EQUATOR_KM, _POLE_KM, 1 - squash, squash, 1 / squash, _ORBIT_KM**2 - _EQUATOR_KM**2)
    return (
        _block(3, "dIIff7d44x", _LONGITUDE_DEG, factor, factor, middle, middle, *earth),
        _block(4, "6d88x", _mjd(slot), _LONGITUDE_DEG, 0, _ORBIT_KM, _LONGITUDE_DEG, 0),
    )


def _calibration(band: int, wavelength_um: float, gain: float, offset: float) -> bytes:
    counts, no_correction = (_BITS, _ERROR_COUNT, _SPACE_COUNT, gain, offset), (0, 1, 0) * 2
    constants = (_LIGHT, _PLANCK, _BOLTZMANN)
    return _block(5, "HdHHH11d40x", band, wavelength_um, *counts, *no_correction, *constants)
