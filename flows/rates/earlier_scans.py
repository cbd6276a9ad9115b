"""Which earlier scans, and which of their bands, a job needs beside its own."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple

from db.calibrations import stored_calibration
from db.connection import catalogue
from db.settings.configuration import Domain
from flows.calibration.stored import DamagedCalibration, read_calibration
from flows.domains import sunlit_area_of
from flows.rates.inputs import ScanJob
from flows.sources.goes import ListedScan, ScanFile, best_of_each_band
from hecore.algorithms.table import algorithm_named
from hecore.atmosphere.sunlight import is_sun_up
from hecore.formats.image import VISIBLE_BAND
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.earlier_scans import OLDEST, lag_times, usual_step_minutes


class Lags(NamedTuple):
    """With no `step_minutes`, a step is the time between the domain's scans."""

    algorithm: Algorithm
    scans: int
    step_minutes: float | None = None

    @property
    def reach(self) -> timedelta:
        """How far back to list."""
        if self.step_minutes is None:
            return OLDEST
        return min(timedelta(minutes=(self.scans + 0.5) * self.step_minutes), OLDEST)


class LagsInUse:
    """Reads each calibration once."""

    def __init__(self, algorithms: Iterable[str]) -> None:
        self.algorithms = [each for each in map(algorithm_named, algorithms) if each.may_lag]
        self._known: dict[tuple[str, int | None], Lags] = {}

    def under(self, calibration_ids: Mapping[str, int]) -> list[Lags]:
        """Those of the algorithms that have any."""
        every = (self._lags(chosen, calibration_ids.get(chosen.name)) for chosen in self.algorithms)
        return [lags for lags in every if lags.scans]

    def _lags(self, chosen: Algorithm, calibration_id: int | None) -> Lags:
        if (key := (chosen.name, calibration_id)) not in self._known:
            parameters, lags = None if chosen.needs_calibration else chosen.defaults, Lags(chosen, 0)
            if calibration_id is not None:
                with suppress(DamagedCalibration):  # the retrieval reports it
                    parameters = read_calibration(stored_calibration(catalogue(), calibration_id)).parameters
            if parameters is not None:
                lags = Lags(
                    chosen.looking_back(parameters), chosen.lags(parameters), chosen.step_minutes(parameters)
                )
            self._known[key] = lags
        return self._known[key]


def worth_fetching(files: Iterable[ScanFile], domain: Domain, aside: Collection[str]) -> list[ScanFile]:
    """Not those set aside, nor the visible band at night, or for a whole disk."""

    def is_sunlit(file: ScanFile) -> bool:
        return (area := sunlit_area_of(domain)) is not None and is_sun_up(file.start, area)

    return [
        file for file in files if file.uri not in aside and (file.band != VISIBLE_BAND or is_sunlit(file))
    ]


def earlier_files(
    scan: ListedScan,
    listing: Sequence[ListedScan],
    needs: Iterable[Lags],
    domain: Domain,
    aside: Collection[str],
) -> tuple[ScanFile, ...]:
    """Of the scan's own satellite, and in the window band that each algorithm will take from it."""
    wanted: dict[ScanFile, None] = {}
    own = {file.band for file in scan.files if file.uri not in aside}
    for chosen, count, step_minutes in needs:
        window = next((band for band in chosen.window_bands if band in own), None)
        by_start = {
            each.start: each for each in listing if each.files[0].satellite == scan.files[0].satellite
        }
        for time in lag_times(scan.start, by_start, count, step_minutes or usual_step_minutes(by_start)):
            files = best_of_each_band(worth_fetching(by_start[time].files, domain, aside))
            if window in files:
                wanted |= {
                    file: None for band, file in files.items() if band in (window, *chosen.other_bands)
                }
    return tuple(wanted)


def with_earlier(job: ScanJob, jobs: Iterable[ScanJob], needs: Sequence[Lags]) -> ScanJob:
    """With the imagery of the folder's other jobs that are at its lags."""
    if not needs:
        return job
    by_start = {each.start: each for each in jobs if each.domain == job.domain}
    step = usual_step_minutes(by_start)
    times = [
        time
        for each in needs
        for time in lag_times(job.start, by_start, each.scans, each.step_minutes or step)
    ]
    imagery = dict.fromkeys([*job.imagery, *(file for time in times for file in by_start[time].imagery)])
    return job.model_copy(update={"imagery": tuple(imagery), "step_minutes": step})
