"""Tell apart the samples, scenes and scans that a user brings, and turn them into pieces of one matched sample."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd
import xarray as xr

from hecore.algorithms.table import bands_of, method_named
from hecore.calibration.radar.stage import Corrected, RadarOptions, corrected_references, own_references
from hecore.calibration.sample import as_matched_for, is_sample, read_sample
from hecore.calibration.sample_checks import as_sample
from hecore.calibration.scenes import sample_of_scene, with_earlier
from hecore.errors import FileError, InputError, InputWarning, OtherKindOfFile
from hecore.files import files_under
from hecore.formats.gfs import GfsStep
from hecore.formats.imagery import into_scans
from hecore.formats.mrms import read_quality_index
from hecore.formats.netcdf import open_netcdf
from hecore.formats.rain import Rain
from hecore.formats.signature import MAX_PIXELS, Container, container_of, require_few
from hecore.geometry.box import Box
from hecore.matching.scans import match_scan, swath_windows
from hecore.processing.scan_inputs import AtHand, best_step
from hecore.processing.survey import Survey, survey_folder
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.earlier_scans import time_of
from hecore.retrieval.screening import window_band
from hecore.times import iso
from hecore.validation.references import is_rate_reference
from hecore.validation.timing import is_for_a_later_scan


@dataclass(frozen=True)
class Matching:
    """`gfs` replaces the steps among the inputs, and `moisture` the `pw` and `rh` of every match."""

    algorithm: Algorithm
    parameters: AlgorithmParameters
    gfs: Sequence[GfsStep] = ()
    moisture: Mapping[str, float] = field(default_factory=dict)
    box: Box | None = None
    gfs_cache: Path | None = None
    radar: RadarOptions = field(default_factory=RadarOptions)


@dataclass
class Inputs:
    """`used` grows as `pieces` are taken."""

    matching: Matching
    samples: list[Path] = field(default_factory=list)
    scenes: list[Path] = field(default_factory=list)
    found: Survey = field(default_factory=Survey)
    used: dict[Path, None] = field(default_factory=dict)
    corrected: Corrected = field(default_factory=Corrected)

    @property
    def files(self) -> list[Path]:
        imagery = [path for scan in self.found.scans for image in scan.images for path in image.paths]
        others = [*(step.path for step in self.found.steps), *(rain.path for rain in self.found.references)]
        return [*self.samples, *self.scenes, *imagery, *map(Path, others)]

    @property
    def piece_count(self) -> int:
        return len(self.samples) + len(self.scenes) + len(self.found.scans)

    def pieces(self) -> Iterator[pd.DataFrame]:
        earlier = self._earlier_of_scenes()
        for path in (*self.samples, *self.scenes):
            piece = (
                read_sample(path, self.matching.radar.relation)
                if path in self.samples
                else self._sample_of_scene(path, *earlier[path])
            )
            self.used[path] = None
            yield self._as_asked(piece, path)
        starts = [scan.start for scan in self.found.scans]
        self.corrected = corrected_references(self.found.references, starts, self.matching.radar)
        self.found.references = self.corrected.references
        yield from self._matched()
        self.used |= self.corrected.files

    def why_empty(self) -> str:
        scans, rates = self.found.scans, list(filter(is_rate_reference, self.found.references))
        inside = f" in the box {self.matching.box}" if self.matching.box else ""
        if self.samples or self.scenes:
            return f"no row or pixel{inside} has a reference"
        if not scans:
            return "holds no sample, no scene with a reference, and no infrared window image"
        if not rates:
            return "holds no reference rate, such as MRMS, MiRS, GPROF, DPR or IMERG, and no radar grid or gauges"
        if not {scan.images[0].simulated for scan in scans} & {rain.simulated for rain in rates}:
            return "simulated and real data are never matched"
        first, last = min(rain.start for rain in rates), max(rain.end for rain in rates)
        return (
            f"no reference lies in a scan{inside} within 7.5 minutes of it: the scans are of {iso(scans[0].start)} "
            f"to {iso(scans[-1].start)}, and the references of {iso(first)} to {iso(last)}"
        )

    def _matched(self) -> Iterator[pd.DataFrame]:
        how, found = self.matching, self.found
        for scan, window_s in zip(found.scans, swath_windows(found.scans), strict=True):
            image = how.algorithm.window_image(scan)
            step = best_step(AtHand(gfs_steps=found.steps, given_gfs=how.gfs), image, how.box)
            if step and step.simulated > image.simulated:
                raise FileError(step.path, f"is simulated, and {image.path} is real")
            starts = [other.start for other in found.scans if other.images[0].domain == image.domain]
            sample, images, references = match_scan(
                scan,
                [rain for rain in found.references if not is_for_a_later_scan(rain, scan.start, starts)],
                [how.algorithm.name],
                gfs=step,
                box=how.box,
                gfs_cache=how.gfs_cache,
                window_s=window_s,
                moisture=how.moisture,
                parameters={how.algorithm.name: how.parameters},
                earlier=found.scans,
            )
            paths = [path for image in images for path in image.paths] + [
                Path(rain.path) for rain in references
            ]
            self.used |= dict.fromkeys(paths + ([step.path] if step and images else []))
            yield as_matched_for(how.algorithm.name, sample)

    def _earlier_of_scenes(self) -> dict[Path, tuple[dict, list[Path]]]:
        """Each scene's attributes, with its series' step, and the files at its lags. Reads no image."""
        chosen, scenes = self.matching.algorithm, []
        if not (lags := method_named(chosen.name).lags):
            return {path: ({}, []) for path in self.scenes}
        for path in self.scenes:
            with _as_scene(path), xr.open_dataset(path, cache=False) as scene:
                window_band(scene, chosen.window_bands), time_of(scene)
                scenes.append(scene)
        path_of = dict(zip(map(id, scenes), self.scenes, strict=True))
        paired = zip(self.scenes, with_earlier(scenes, chosen.window_bands, lags), strict=True)
        found = {
            path: (scene.attrs, [path_of[id(each)] for each in before]) for path, (scene, before) in paired
        }
        for scene in scenes:
            scene.close()
        return found

    def _sample_of_scene(self, path: Path, attributes: dict, earlier: list[Path]) -> pd.DataFrame:
        previous = []
        for each in earlier:
            with _as_scene(each):
                previous.append(xr.load_dataset(each))
        with _as_scene(path):
            scene, how = xr.load_dataset(path).assign_attrs(attributes), self.matching
            return sample_of_scene(how.algorithm.name, scene, how.parameters, previous=previous)

    def _as_asked(self, piece: pd.DataFrame, path: Path) -> pd.DataFrame:
        if moisture := self.matching.moisture:
            piece = piece.drop(columns=["rh_deep"] if "rh" in moisture else [], errors="ignore")
            piece = as_sample(piece.assign(**moisture))
        if (box := self.matching.box) is None or piece.empty:
            return piece
        if piece["lat"].isna().all() or piece["lon"].isna().all():
            raise FileError(path, "has no lat and lon, so it cannot be cut to a box")
        return piece[box.holds(piece["lat"].to_numpy(), piece["lon"].to_numpy())]


@contextmanager
def _as_scene(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise FileError(path, str(error)) from error
    except (OSError, RuntimeError, ValueError) as error:
        raise FileError(path, f"cannot be read as a scene: {error}") from error


def sorted_inputs(paths: Sequence[Path], matching: Matching) -> Inputs:
    """Reads no pixels. A damaged file is refused; one of no use is passed over, with a warning if it was named."""
    inputs, images = Inputs(matching), []
    for path in paths:
        if not path.exists():
            raise FileError(path, "no such file or folder")
    files = {file.resolve(): file for path in paths for file in files_under(path)}
    # A file is surveyed alone, so it must not be passed over for want of the window band beside it.
    any_band = replace(matching.algorithm, window_bands=tuple(bands_of([matching.algorithm])))
    for file in files.values():
        if is_sample(file):
            inputs.samples.append(file)
        elif _holds_scene(file):
            inputs.scenes.append(file)
        else:
            part = survey_folder(file, [any_band])
            if part.failed:
                raise part.failed[0]
            images += [image for scan in part.scans for image in scan.images]
            inputs.found.steps += part.steps
            extra = radar_qualities(part)
            if part.skipped and not extra:
                extra = own_references(file, matching.radar.gauges, is_named=file in paths)
            inputs.found.references += [*part.references, *extra]
            inputs.found.skipped += part.skipped if file in paths and not extra else []
    inputs.found.scans = [
        scan for scan in into_scans(images) if scan.choices(matching.algorithm.window_bands)
    ]
    _account_for_skipped(inputs)
    return inputs


def radar_qualities(found: Survey) -> list[Rain]:
    """A survey passes over radar quality indices, which hold no rain."""
    qualities: list[Rain] = []
    for skipped in found.skipped:
        with suppress(OtherKindOfFile):
            qualities.append(read_quality_index(Path(skipped.path)))
    return qualities


def _account_for_skipped(inputs: Inputs) -> None:
    for skipped in inputs.found.skipped:
        error = skipped
        if container_of(path := Path(skipped.path)) is None:
            try:
                read_sample(path)
                error = FileError(path, "is a table with no infrared band, such as C14")
            except FileError as cause:
                error = cause
        if not inputs.piece_count:
            raise error
        warnings.warn(f"skipped {error}", InputWarning, stacklevel=3)


def _holds_scene(path: Path) -> bool:
    if container_of(path) not in (Container.HDF5, Container.CLASSIC_NETCDF):
        return False
    with open_netcdf(path) as dataset:
        if "reference" not in dataset.variables:
            return False
        # xarray will load all of it.
        values = sum(math.prod(variable.shape) for variable in dataset.variables.values())
        require_few(values, 3 * MAX_PIXELS, "values")
        return True
