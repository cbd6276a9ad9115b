"""Choose a listed scan's files, and fetch them to this machine. The rates and the matching both do it here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

from db.calibrations import stored_calibration
from db.connection import catalogue
from db.settings.configuration import Domain
from flows.calibration.stored import DamagedCalibration, read_calibration
from flows.domains import box_of, sunlit_area_of
from flows.rates.inputs import ScanJob
from flows.runtime.domain_run import DomainRun
from flows.sources.archive import ListedScan, ScanFile, best_of_each_band, other_segments
from flows.sources.downloads import Downloads
from hecore.algorithms.table import algorithm_named, bands_of
from hecore.atmosphere.sunlight import is_sun_up
from hecore.formats.image import VISIBLE_BAND
from hecore.processing.scan_inputs import Lags
from hecore.retrieval.algorithm import Algorithm
from hecore.retrieval.earlier_scans import is_just_before, lag_times, usual_step_minutes


@dataclass(frozen=True)
class ScanFiles:
    """The files in the bucket that one scan takes. `windows` can each be its window band, and are best first.

    `others` are the further bands and segments. `previous` is the whole scan before, if an algorithm uses one,
    and `lagged` are the bands of the scans at the lags. `calibration_ids` are by algorithm.
    """

    start: datetime
    windows: tuple[ScanFile, ...]
    others: tuple[ScanFile, ...]
    previous: tuple[ScanFile, ...]
    lagged: tuple[ScanFile, ...]
    step_minutes: float | None
    calibration_ids: dict[str, int] = field(default_factory=dict)

    def previous_of(self, window: ScanFile) -> ScanFile | None:
        return next((file for file in self.previous if file.band == window.band), None)


class Listing:
    """A domain's scans in the bucket, newest first, to choose files from. Those set `aside` are never chosen."""

    def __init__(
        self,
        scans: Sequence[ListedScan],
        domain: Domain,
        algorithms: Sequence[Algorithm],
        aside: Collection[str],
    ) -> None:
        self._scans, self._domain, self._algorithms, self._aside = scans, domain, algorithms, aside
        self._before = {scan.start: before for scan, before in pairwise(scans)}
        self._step_minutes = usual_step_minutes(scan.start for scan in scans)

    def files_of(
        self, scan: ListedScan, ready: Iterable[Algorithm], lags: Iterable[Lags]
    ) -> ScanFiles | None:
        """None if it has no window band. Further bands are taken only for the algorithms that are `ready` to run."""
        sound = worth_fetching(scan.files, self._domain, self._aside)
        window_bands = {band for each in self._algorithms for band in each.window_bands}
        if not (windows := tuple(file for file in sound if file.band in window_bands)):
            return None
        bands = {band for each in ready for band in (each.window_bands[0], *each.other_bands)}
        bands.discard(bands_of(self._algorithms)[0])
        others = tuple(file for band, file in best_of_each_band(sound).items() if band in bands)
        others += other_segments([windows[0], *others], [scan], self._aside)
        previous, lagged = self._previous(scan), self._lagged(scan, lags)
        same_band = [file for file in previous if file.band == windows[0].band][:1]
        lagged += other_segments([*lagged, *same_band], self._scans, self._aside)
        return ScanFiles(scan.start, windows, others, previous, lagged, self._step_minutes)

    def _previous(self, scan: ListedScan) -> tuple[ScanFile, ...]:
        before, is_used = self._before.get(scan.start), any(each.uses_previous for each in self._algorithms)
        if not (is_used and before and is_just_before(before.start, scan.start)):
            return ()
        return tuple(file for file in before.files if file.uri not in self._aside)

    def _lagged(self, scan: ListedScan, lags: Iterable[Lags]) -> tuple[ScanFile, ...]:
        """Of the scan's own satellite, and in the window band that each algorithm will take from it."""
        chosen: list[ScanFile] = []
        own = {file.band for file in scan.files if file.uri not in self._aside}
        for algorithm, count, step_minutes in lags:
            window = next((band for band in algorithm.window_bands if band in own), None)
            by_start = {
                each.start: each for each in self._scans if each.files[0].satellite == scan.files[0].satellite
            }
            for time in lag_times(scan.start, by_start, count, step_minutes or usual_step_minutes(by_start)):
                files = best_of_each_band(worth_fetching(by_start[time].files, self._domain, self._aside))
                if window in files:
                    chosen += [
                        file for band, file in files.items() if band in (window, *algorithm.other_bands)
                    ]
        return tuple(dict.fromkeys(chosen))


def fetch_scan(run: DomainRun, scan: ScanFiles, window: ScanFile, downloads: Downloads) -> ScanJob | None:
    """With `window` as its window band, and its GFS steps. None if none of the scan's own files came."""
    archive = run.sources.imagery
    if not (own := downloads.fetch(archive, [window, *scan.others])):
        return None
    earlier = downloads.fetch(
        archive, [*filter(None, [scan.previous_of(window)]), *scan.lagged], is_own=False
    )
    downloads.gfs = run.sources.gfs.fetched(scan.start)
    return ScanJob(
        domain=run.name,
        start=scan.start,
        algorithms=run.domain.algorithms,
        imagery=tuple(dict.fromkeys((*own, *earlier))),
        gfs=tuple(step.file for step in downloads.gfs),
        box=box_of(run.domain),
        dem=run.dem(),
        calibration_ids=scan.calibration_ids,
        step_minutes=scan.step_minutes,
        has_stand_in=window != scan.windows[-1],
    )


def worth_fetching(files: Iterable[ScanFile], domain: Domain, aside: Collection[str]) -> list[ScanFile]:
    """Not those set aside, nor the visible band at night, or for a whole disk."""

    def is_sunlit(file: ScanFile) -> bool:
        return (area := sunlit_area_of(domain)) is not None and is_sun_up(file.start, area)

    return [
        file for file in files if file.uri not in aside and (file.band != VISIBLE_BAND or is_sunlit(file))
    ]


class LagsInUse:
    """The lags of the algorithms under their calibrations, each of which is read once."""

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
                lags = Lags.under(chosen, parameters)
            self._known[key] = lags
        return self._known[key]
