"""The images in a file of Himawari's AHI, Meteosat's SEVIRI or FCI, or GK-2A's AMI.

Each file goes to a reader of satpy's checked, unpacked within a limit, and under the name that it expects.
"""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, InputError
from hecore.formats import satpy_names
from hecore.formats.image import Image, Segment, made_of
from hecore.formats.netcdf import LIBRARY_LOCK, attributes, open_netcdf
from hecore.formats.satpy_names import HSD, Named, companions_of, named
from hecore.formats.satpy_scene import KELVIN, domain_name, image_of, sector_of
from hecore.formats.signature import SIMULATED, container_of, require_few
from hecore.geometry.grids import TOLERANCE_PIXELS, Axis

INSTALL = "pip install 'hydro-estimator[satpy]'"
# Ours. The widest infrared disk, FCI's, has 5568.
MAX_SIDE_PIXELS = 6000
_PACKAGES = {"pyPublicDecompWT": "pip install pyPublicDecompWT"}
# Ours: more files than a job has. A flow lists its job's files once for each algorithm.
_FILES_REMEMBERED = 1024
_AHI_DISK_SLOT, _AHI_DISK_PERIOD = re.compile(r"HS_H\d\d_(\d{8}_\d{4})_B\d\d_FLDK"), timedelta(minutes=10)


def has_satpy() -> bool:
    return find_spec("satpy") is not None


def images_in(path: Path, known: Named) -> list[Image]:
    """None for a file of the scan that holds no band of the table. A segment's image is the whole disk."""
    container_of(path)  # refuses what is no file
    if not known.bands:
        return []
    statuses = [file.stat() for file in (path, *companions_of(path, known)) if file.exists()]
    stamps = tuple((each.st_ino, each.st_size, each.st_ctime_ns) for each in statuses)
    return list(_images_in(path, known, stamps))


@lru_cache(_FILES_REMEMBERED)
def _images_in(path: Path, known: Named, stamps: object) -> list[Image]:
    with loaded(path, known, known.bands, pixels=False) as arrays:
        stored = [_in_its_slot(image_of(array, path, known.format.kind), known) for array in arrays]
        images = [replace(image, read=partial(_read, path, known, image.band)).north_up() for image in stored]
        return [_on_the_disk(image, known) if known.segment else image for image in images]


def _read(path: Path, known: Named, band: str) -> tuple[NDArray, None]:
    with loaded(path, known, [band], pixels=True) as (array,):
        return np.array(array.values, np.float32), None


def _in_its_slot(image: Image, known: Named) -> Image:
    """Some of AHI's headers lack the slot. satpy then gives each segment its own time, which would part them."""
    if found := _AHI_DISK_SLOT.match(known.name):
        slot = datetime.strptime(found[1], "%Y%m%d_%H%M").replace(tzinfo=UTC)
        if slot < image.start < slot + _AHI_DISK_PERIOD:
            return replace(image, start=slot, end=slot + _AHI_DISK_PERIOD)
    return image


def _on_the_disk(part: Image, known: Named) -> Image:
    """Each of these disks is square, and its first row lies as far north as its first column lies west."""
    x = Axis(round(part.grid.x.first, 9), round(part.grid.x.step, 13), part.grid.x.size)
    disk = replace(part.grid, y=Axis(-x.first, -x.step, x.size), x=x)
    rows = disk.y.index_of(part.grid.y.centres)
    top = round(float(rows[0]))
    is_in_step = np.abs(rows - top - np.arange(rows.size)).max() < TOLERANCE_PIXELS
    if sector_of(disk) != "fulldisk" or not is_in_step or not 0 <= top <= x.size - rows.size:
        raise InputError("is named as a segment, but its lines are not those of a full disk")
    sector = "rapid" if known.is_rapid else "fulldisk"
    domain = domain_name(part.platform, sector, simulated=part.simulated)
    segment = Segment((part.path, *companions_of(part.path, known)), range(top, top + rows.size), part.read)
    return made_of(replace(part, grid=disk, sector=sector, domain=domain), [segment])


@contextmanager
def loaded(path: Path, known: Named, bands: Sequence[str], *, pixels: bool) -> Iterator[list[Any]]:
    """Those of the bands that the file holds, as lazy arrays in kelvin. Whatever goes wrong names the file.

    Only a reader is used, and no Scene: its composites are what would download auxiliary data.
    """
    imager = known.format.imager
    if not has_satpy():
        raise FileError(path, f"is {imager.name} imagery, which needs satpy: {INSTALL}")
    import dask

    with LIBRARY_LOCK, TemporaryDirectory(prefix="hydroest-") as folder:
        simulated = _stage(path, known, Path(folder), pixels=pixels)
        # On a Dask worker, satpy's arrays would otherwise go to the cluster, which lacks this folder.
        with (
            _blaming(path),
            dask.config.set(scheduler="synchronous"),
            np.errstate(all="ignore"),
            _reader(known, Path(folder)) as reader,
        ):
            names = [imager.bands[band].name for band in bands]
            keys = [
                key
                for key in reader.available_dataset_ids
                if key["name"] in names and key.get("calibration") == KELVIN
            ]
            unpadded = {"pad_data": False} if hasattr(reader, "_load_area_def_with_padding") else {}
            arrays = list(reader.load(keys, **unpadded).values())
            if not arrays:
                raise InputError("holds no infrared band that can be read")
            for array in arrays:
                _require_within_limit(array.shape)
                array.attrs[SIMULATED] = simulated
            yield arrays


def _stage(path: Path, known: Named, folder: Path, *, pixels: bool) -> bool:
    """Returns whether the file says that it is simulated."""
    if known.format is HSD:
        return _stage_hsd(path, known, folder / known.name, pixels=pixels)
    for companion in companions_of(path, known):
        if not companion.is_file():
            raise FileError(path, f"needs {companion.name} beside it")
        _place(companion, folder / (named(companion.name) or known).name)
    if not known.name.endswith(".nc"):
        _place(path, folder / known.name)
        return False
    with open_netcdf(path) as dataset:
        _require_within_limit(_infrared_sides(dataset))
        (folder / known.name).symlink_to(path.absolute())
        return str(attributes(dataset).get(SIMULATED)) == "true"


def _stage_hsd(path: Path, known: Named, staged: Path, *, pixels: bool) -> bool:
    head = satpy_names.first_bytes(path, satpy_names.HEADER_BYTES)
    header = satpy_names.header_of(path, head)
    # satpy takes the band, and the segment's place on the Earth, from the name.
    if (f"C{header.band:02}", header.segment) != (known.bands[0], known.segment or 1):
        raise FileError(path, f"holds segment {header.segment} of band {header.band}, unlike its name")
    if header.size_bytes > (most := satpy_names.MAX_INFLATED_BYTES):
        raise FileError(path, f"declares {header.size_bytes:,} bytes, over the limit of {most:,}")
    if pixels or not satpy_names.is_compressed(path):
        _place(path, staged)
    else:  # inflating is most of the cost, and a listing needs only the header
        staged.write_bytes(head)
        os.truncate(staged, header.size_bytes)
    if (size_bytes := staged.stat().st_size) < header.size_bytes:
        raise FileError(path, f"is truncated: it holds {size_bytes:,} of {header.size_bytes:,} bytes")
    return header.simulated


def _place(path: Path, staged: Path) -> None:
    if satpy_names.is_compressed(path):
        staged.write_bytes(satpy_names.inflated(path))
    else:
        staged.symlink_to(path.absolute())


def _infrared_sides(group: netCDF4.Dataset) -> list[int]:
    sides = [len(dim) for name, dim in group.dimensions.items() if name[-2:] in ("x", "y", "_x", "_y")]
    inner = (each for name, each in group.groups.items() if not name.startswith(("vis_", "nir_")))
    return sides + [side for each in inner for side in _infrared_sides(each)]


def _require_within_limit(sides: Sequence[int]) -> None:
    require_few(max(sides, default=0), MAX_SIDE_PIXELS, "pixels to a side")


@cache
def _configuration(reader_name: str) -> dict[str, Any]:
    """Parsed once: that takes longer than reading a segment."""
    from satpy.readers.core.config import configs_for_reader
    from satpy.readers.core.yaml_reader import load_yaml_configs

    if reader_name == "fci_l1c_nc":
        _add_fci_filter()
    return load_yaml_configs(*next(configs_for_reader(reader_name)))


def _add_fci_filter() -> None:
    """Importing hdf5plugin serves only h5py, and satpy reads with netCDF4."""
    import hdf5plugin

    netCDF4.set_plugin_path([*netCDF4.get_plugin_path(), hdf5plugin.PLUGIN_PATH])


@contextmanager
def _reader(known: Named, folder: Path) -> Iterator[Any]:
    from xarray.backends.file_manager import FILE_CACHE

    configuration = deepcopy(_configuration(known.format.reader))
    reader = configuration["reader"]["reader"](configuration)
    files = reader.select_files_from_pathnames(list(map(str, folder.iterdir())))
    if str(folder / known.name) not in files:
        raise InputError(f"has a name that satpy's reader {known.format.reader} does not know")
    reader.create_filehandlers(files, fh_kwargs=dict(known.format.options))
    try:
        yield reader
    finally:
        # Left to the garbage collector, a NetCDF file would be closed by any thread, without the lock.
        for handler in (each for handlers in reader.file_handlers.values() for each in handlers):
            if (opened := vars(handler).pop("file_handle", None)) is not None:
                opened.close()
        # AMI's reader keeps only a renamed copy of its Dataset, and closing that closes nothing.
        for key in list(FILE_CACHE):
            if folder.name in str(key):
                FILE_CACHE.pop(key).close()


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """A reader meets damage with any exception at all, and logs its traceback."""
    logger = logging.getLogger("satpy")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    except (FileError, MemoryError):
        raise
    except InputError as error:
        raise FileError(path, str(error)) from error
    except ImportError as error:
        raise FileError(path, f"needs {error.name}: {_PACKAGES.get(str(error.name), INSTALL)}") from error
    except Exception as error:
        raise FileError(path, f"is truncated or damaged ({type(error).__name__}: {error!s:.200})") from error
    finally:
        logger.setLevel(level)
