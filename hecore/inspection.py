"""Say what an input or a product holds."""

import re
from contextlib import suppress
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hecore.errors import OtherKindOfFile
from hecore.formats.cog import FLAG_UNITS, OBSERVED_UNITS, RATE_UNITS, TOTAL_UNITS, Statistics, open_raster
from hecore.formats.image import IMAGERS, WINDOW_BANDS
from hecore.formats.rain import RainGrid, RainSwath
from hecore.formats.satpy_names import recognised
from hecore.formats.signature import Container, container_of
from hecore.times import iso

if TYPE_CHECKING:
    from hecore.formats.gauges import GaugeOptions


_PRODUCT_KINDS = {
    RATE_UNITS: "rate",
    TOTAL_UNITS: "total",
    FLAG_UNITS: "rate-quality",
    OBSERVED_UNITS: "total-quality",
}


def inspect(path: Path, gauge_options: "GaugeOptions | None" = None) -> dict[str, Any]:
    """Facts fit for JSON. The figures are of the main field, and of the first image where there are several."""
    container = container_of(path)
    if recognised(path):
        return _imagery(path)
    if container is Container.TIFF:
        return _product(path)
    if container is None:
        if facts := _calibration_or_sample(path):
            return facts
        from hecore.formats.gauges import GaugeOptions, describe_gauges

        return describe_gauges(path, gauge_options or GaugeOptions())
    from hecore.formats import mrms
    from hecore.formats.rain_files import NoRain, open_rain

    with suppress(NoRain):
        return _rain(open_rain(path))
    with suppress(OtherKindOfFile):
        return _rain(mrms.read_quality_index(path))
    return _forecast(path) if container is Container.GRIB else _imagery(path)


def _rain(rain: RainGrid | RainSwath) -> dict[str, Any]:
    from hecore.formats import noaa_rate

    values = rain.read().rate_mm_h if isinstance(rain, RainSwath) else rain.read()
    more: dict[str, Any] = (
        {"footprint_km": rain.footprint_km} if isinstance(rain, RainSwath) else {"pixel_km": rain.cell_km}
    )
    if rain.name == noaa_rate.NAME:
        # As for imagery, the figures are of every pixel, whatever its flag. Only the good ones are scored.
        more["good_quality"] = Statistics.of(values).valid
        del values
        values = noaa_rate.read_rates(Path(rain.path), screened=False)
    return {
        "kind": rain.kind,
        "time": iso(rain.end if rain.units == TOTAL_UNITS else rain.start),
        "units": rain.units,
        "shape": list(rain.shape),
        **asdict(Statistics.of(values)),
        "above_zero": int((values > 0).sum()),
        "name": rain.name,
        "standing": str(rain.standing),
        "start": iso(rain.start),
        "end": iso(rain.end),
        **more,
        "bounds": [round(edge, 3) for edge in astuple(rain.box)],
        "simulated": rain.simulated,
    }


def _forecast(path: Path) -> dict[str, Any]:
    from hecore.formats import gfs

    steps = gfs.gfs_steps(path)
    first = steps[0]
    first.require(gfs.PW)
    return {
        "kind": "gfs",
        "time": iso(first.valid_time),
        "units": "mm",
        "shape": list(first.grid.shape),
        **asdict(Statistics.of(first.read(gfs.PW))),
        "cycle": iso(first.cycle),
        "step_hours": first.step_hours,
        "bounds": [round(edge, 3) for edge in astuple(first.grid.box)],
        "levels_hpa": first.levels_hpa("TMP"),
        "missing": [str(quantity) for quantity in gfs.REQUIRED if quantity not in first.fields],
        "simulated": first.simulated,
        "times": [iso(step.valid_time) for step in steps],
    }


def _imagery(path: Path) -> dict[str, Any]:
    from hecore.formats.imagery import NO_BAND, list_images

    if not (images := list_images(path)):
        raise OtherKindOfFile(path, NO_BAND)
    first = images[0]
    more: dict[str, Any] = {}
    if first.imager:
        first = next((image for image in images if image.band in WINDOW_BANDS), first)
        own = IMAGERS[first.imager].bands[first.band]
        more = {"imager": first.imager, "imager_band": own.name, "wavelength_um": own.wavelength_um}
    for segment in first.segments:
        more["rows"] = [segment.rows[0], segment.rows[-1]]
    return {
        "kind": first.kind,
        "time": iso(first.start),
        "units": first.units,
        "shape": list(first.grid.shape),
        **asdict(Statistics.of(first.read()[0])),
        "band": first.band,
        **more,
        "platform": first.platform,
        "sector": first.sector,
        "pixel_km": first.grid.pixel_km,
        "bounds": [round(edge, 3) for edge in astuple(first.grid.box)],
        "simulated": first.simulated,
        "bands": sorted({image.band for image in images}),
        "times": sorted({iso(image.start) for image in images}),
    }


def _product(path: Path) -> dict[str, Any]:
    with open_raster(path) as dataset:
        tags = dataset.tags()
        units = tags.get("units")
        if units not in _PRODUCT_KINDS or not {"algorithm", "start_time", "end_time"} <= tags.keys():
            held = f"{dataset.count} {dataset.dtypes[0]} band(s) of {dataset.height} × {dataset.width}"
            raise OtherKindOfFile(path, f"is a TIFF, but no hydroest product; it holds {held}")
        blocks = (dataset.read(1, window=window) for _, window in dataset.block_windows(1))
        return {
            "kind": _PRODUCT_KINDS[units],
            "time": tags["end_time" if units in (TOTAL_UNITS, OBSERVED_UNITS) else "start_time"],
            "units": units,
            "shape": list(dataset.shape),
            **asdict(Statistics.of_blocks(blocks)),
            "crs": dataset.crs
            and (dataset.crs.to_string() if dataset.crs.is_geographic else dataset.crs.to_proj4()),
            "bounds": [round(edge, 6) for edge in dataset.bounds],
            "simulated": tags.get("simulated") == "true",
            "tags": {name: value for name, value in tags.items() if name.islower()},
        }


_HEAD_BYTES = 256_000
_CALIBRATION = re.compile(rb'\W*\{.*"(format_version|fitted_on)"', re.DOTALL)
# So that a gauge file is described without loading Arrow and pandas.
_MAYBE_SAMPLE = re.compile(rb"(?i)\APAR1|\bc[01]\d\b")


def _calibration_or_sample(path: Path) -> dict[str, Any] | None:
    """None for a file that is neither."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"")
    if _CALIBRATION.match(head):
        return _calibration(path)
    if not _MAYBE_SAMPLE.search(head):
        return None
    from hecore.calibration.sample import is_sample

    return _sample(path) if is_sample(path) else None


def _calibration(path: Path) -> dict[str, Any]:
    from hecore.retrieval.calibration_file import load_calibration

    calibration = load_calibration(path)
    fitted_on, held_out = calibration.fitted_on, calibration.held_out
    skills = {"held_out": held_out.skill, "in_use": held_out.in_use} if held_out else {}
    return {
        "kind": "calibration",
        "time": fitted_on.last_time and iso(fitted_on.last_time),
        "algorithm": calibration.algorithm,
        "id": calibration.id,
        "start": fitted_on.first_time and iso(fitted_on.first_time),
        "samples": fitted_on.samples,
        "raining": fitted_on.raining,
        "references": list(fitted_on.references),
        "bounds": fitted_on.box and list(fitted_on.box),
        "simulated": fitted_on.simulated,
        "better": calibration.better,
        "verdict": calibration.verdict,
        **{f"{whose}_{name}": value for whose, skill in skills.items() for name, value in skill or ()},
    }


def _sample(path: Path) -> dict[str, Any]:
    from hecore.calibration.sample import fitted_on, read_sample

    sample = read_sample(path)
    described = fitted_on(sample)
    return {
        "kind": "sample",
        "time": described.first_time and iso(described.first_time),
        "units": "mm/h",
        "shape": list(sample.shape),
        **asdict(Statistics.of_blocks([sample["reference"].to_numpy()])),
        "raining": described.raining,
        "end": described.last_time and iso(described.last_time),
        "references": list(described.references),
        "bounds": described.box and list(described.box),
        "simulated": described.simulated,
        "columns": [name for name in sample if sample[name].notna().any()],
    }
