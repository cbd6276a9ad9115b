"""The difference between the scans in the bucket and the rates in the catalogue."""

import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from operator import attrgetter

from db import ledger
from db import ledger as failures
from db.connection import catalogue
from db.tables import SettledScan
from flows.calibration.stored import calibration_ids
from flows.rates.earlier_scans import LagsInUse, earlier_files, worth_fetching
from flows.runtime.assignment import Assignment
from flows.sources.goes import ListedScan, ScanFile, best_of_each_band
from flows.sources.imagery import other_segments
from flows.sources.nwp import gap_s
from hecore.algorithms.table import algorithm_named, bands_of
from hecore.retrieval.earlier_scans import LONGEST_GAP, is_just_before, usual_step_minutes

# A scan in the bucket that is to be made, with all that it takes.

# A scan's name in the bucket, and its file, give starts that differ by less than this.
SAME_SCAN = timedelta(seconds=10)


@dataclass(frozen=True)
class Wanted:
    """`files` are window bands, best first. `earlier` is the scan before, for an algorithm that uses one.

    `others` are the further bands that the algorithms take, and `calibration_ids` are by algorithm.
    `lagging` are the earlier scans' bands that those calibrations use.
    """

    start: datetime
    files: tuple[ScanFile, ...]
    earlier: tuple[ScanFile, ...]
    others: tuple[ScanFile, ...] = ()
    calibration_ids: dict[str, int] = field(default_factory=dict)
    lagging: tuple[ScanFile, ...] = ()
    step_minutes: float | None = None

    def before(self, file: ScanFile) -> ScanFile | None:
        """That band of the scan before."""
        return next((each for each in self.earlier if each.band == file.band), None)

    def signature(
        self, assignment: Assignment, file: ScanFile, previous: ScanFile | None, lost: Collection[str] = ()
    ) -> str:
        """The scan is made again when this changes. `lost` are the URIs that did not serve."""
        return self._spelled(assignment, file, previous, lost, attrgetter("version"))

    def is_settled(self, assignment: Assignment, last: SettledScan) -> bool:
        """Whether it was made from the best that is on offer now."""
        file, previous = self.files[0], self.before(self.files[0])
        if last.inputs == self.signature(assignment, file, previous):
            return True
        # Release 0.1.0 kept no ETags. What it made stands, unless a file has been written since.
        used = filter(None, (file, previous, *self.others, *self.lagging))
        is_replaced = any(each.modified and each.modified > last.settled_at for each in used)
        return not is_replaced and last.inputs == self._spelled(
            assignment, file, previous, (), attrgetter("uri")
        )

    def _spelled(
        self,
        assignment: Assignment,
        file: ScanFile,
        previous: ScanFile | None,
        lost: Collection[str],
        name_of: Callable[[ScanFile], str],
    ) -> str:
        versions = {name: algorithm_named(name).version for name in assignment.domain.algorithms}
        others = [name_of(other) for other in self.others if other.uri not in lost]
        more = [others, self.calibration_ids] if others or self.calibration_ids else []
        if lagging := [name_of(each) for each in self.lagging if each.uri not in lost]:
            more.append(lagging)
        return json.dumps(
            [name_of(file), previous and name_of(previous), versions, assignment.settings, *more]
        )


# Bands land apart, and the second choice is not worth a run while the first may still come.
_WAIT_FOR_FIRST_BAND = timedelta(minutes=3)
# A nearer forecast is worth a new version only if it is much nearer.
_WORTHWHILE_GAIN_S = 2 * 3600


class CatchUp:
    """For one domain. A live one leaves alone what retention has removed, and waits for nothing."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._name, self._live = assignment, assignment.name, assignment.live
        self._domain = domain = assignment.domain
        self._algorithms = [algorithm_named(algorithm) for algorithm in domain.algorithms]
        self._bands = bands_of(self._algorithms)
        self._windows = {band for chosen in self._algorithms for band in chosen.window_bands}
        self._looks_back = any(chosen.uses_previous for chosen in self._algorithms)
        self._lags = LagsInUse(domain.algorithms)
        _, self._archive, self._forecasts = assignment.sources

    def listing(self, start: datetime, end: datetime) -> list[ListedScan]:
        reaches, names = [LONGEST_GAP * self._looks_back], [chosen.name for chosen in self._lags.algorithms]
        for time in (start, end):
            reaches += [lags.reach for lags in self._lags.under(calibration_ids(self._name, names, time))]
        first = start - max(reaches)
        return self._archive.list_scans(self._domain.satellite, self._domain.sector, first, end, self._bands)

    def wanted(
        self, listing: list[ListedScan], start: datetime, *, retry_set_aside: bool = False
    ) -> list[Wanted]:
        """Newest first: those never made, and those for which better inputs have come."""
        if not listing:
            return []
        aside = set() if retry_set_aside else failures.set_aside(catalogue(), self._name)
        settled = ledger.settled_scans(
            catalogue(), self._name, start - SAME_SCAN, listing[0].start + SAME_SCAN
        )
        removed = [] if self._live else self._removed_times(start, listing[0].start)
        wanted, step_minutes = [], usual_step_minutes(scan.start for scan in listing)
        for scan, before in zip(listing, [*listing[1:], None], strict=True):
            sound = worth_fetching(scan.files, self._domain, aside)
            files = tuple(file for file in sound if file.band in self._windows)
            if scan.start < start or not files or self._awaits_first_band(scan):
                continue
            is_next = self._looks_back and before is not None and is_just_before(before.start, scan.start)
            earlier = (
                tuple(file for file in before.files if file.uri not in aside) if before and is_next else ()
            )
            if _is_another_satellite_s(scan, settled.values()):
                continue
            ids = calibration_ids(self._name, self._domain.algorithms, scan.start)
            lagging = earlier_files(scan, listing, self._lags.under(ids), self._domain, aside)
            previous = [file for file in earlier if file.band == files[0].band][:1]
            lagging += other_segments([*lagging, *previous], listing, aside)
            others = self._others(sound, ids)
            others += other_segments([files[0], *others], [scan], aside)
            offer = Wanted(scan.start, files, earlier, others, ids, lagging, step_minutes)
            is_removed = any(abs(time - scan.start) < SAME_SCAN for time in removed)
            if is_removed or self._improves_on(settled.get(scan.start), offer):
                wanted.append(offer)
        return wanted

    def _others(self, sound: list[ScanFile], calibration_ids: dict[str, int]) -> tuple[ScanFile, ...]:
        """Nothing is fetched for an algorithm that cannot run yet."""
        ready = [
            each for each in self._algorithms if each.name in calibration_ids or not each.needs_calibration
        ]
        bands = {band for each in ready for band in (each.window_bands[0], *each.other_bands)} - {
            self._bands[0]
        }
        return tuple(file for band, file in best_of_each_band(sound).items() if band in bands)

    def _improves_on(self, last: SettledScan | None, offer: Wanted) -> bool:
        if last is None or not offer.is_settled(self._assignment, last):
            return True
        if last.gfs_gap_s <= _WORTHWHILE_GAIN_S:
            return False
        # Live, the GFS flow does the asking: a late GFS would otherwise be sought for every scan, every minute.
        forecasts = (self._forecasts.at_hand if self._live else self._forecasts.fetched)(offer.start)
        return gap_s(forecasts, offer.start) + _WORTHWHILE_GAIN_S < last.gfs_gap_s

    def _awaits_first_band(self, scan: ListedScan) -> bool:
        best = scan.files[0]
        return best.band != self._bands[0] and datetime.now(UTC) - best.created < _WAIT_FOR_FIRST_BAND

    def _removed_times(self, start: datetime, end: datetime) -> list[datetime]:
        return [
            entry.time
            for chosen in self._algorithms
            for entry in ledger.entries(catalogue(), self._name, chosen.name, 0, start, end + SAME_SCAN)
            if entry.removed_at is not None
        ]


def _is_another_satellite_s(scan: ListedScan, settled: Iterable[SettledScan]) -> bool:
    """Near a handover either satellite may land first, and the slot stays with that one."""
    own = scan.files[0].satellite_mark
    return any(abs(other.time - scan.start) < SAME_SCAN and own not in other.inputs for other in settled)
