"""From the options of `hydroest calibrate` to what a fit takes."""

from collections.abc import Sequence
from pathlib import Path

from hecore.calibration.radar.stage import RadarOptions
from hecore.errors import FileError, InputError
from hecore.formats.gauges import GaugeOptions
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.calibration_file import is_limb_alone, load_calibration, with_limb_of
from hecore.retrieval.reflectivity import relation_named


def radar_options(z_r: str | None, sites: Sequence[str], gauges: GaugeOptions) -> RadarOptions:
    return RadarOptions(None if z_r is None else relation_named(z_r), [*map(_site, sites)], gauges)


def _site(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.replace("−", "-").split(","))
    except ValueError:
        raise InputError(f"--radar-site {text!r} is not two numbers LAT,LON, such as 18.12,-66.08") from None
    if not (abs(lat) <= 90 and -180 <= lon <= 360):
        raise InputError(f"--radar-site {text!r} is not on Earth; the order is LAT,LON")
    return lat, lon


def settings_in(chosen: Algorithm, path: Path | None) -> AlgorithmParameters:
    """From bare parameters, or from a calibration's."""
    if path is None:
        return chosen.defaults
    try:
        return type(chosen.defaults).load(path)
    except FileError as error:
        try:
            calibration = load_calibration(path)
        except FileError:
            raise error from None
        if is_limb_alone(calibration):
            return with_limb_of(calibration, chosen.defaults)
        if calibration.algorithm != chosen.name:
            raise
        return calibration.parameters


def calibration_in_use(chosen: Algorithm, path: Path | None) -> Calibration | None:
    if path is None:
        return None
    if (calibration := load_calibration(path)).algorithm != chosen.name:
        raise FileError(path, f"calibrates {calibration.algorithm}, not {chosen.name}")
    return calibration
