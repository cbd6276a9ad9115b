"""Which scans in the bucket still need their rates, and `make_scan`, which takes one from there to the catalogue.

The catalogue keeps a signature of each processed scan's inputs. A scan is pending while it has none, or while
the bucket would give another.
"""

import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from operator import attrgetter

from sqlalchemy.exc import SQLAlchemyError

from db import ledger
from db.calibrations import stored_calibration
from db.connection import catalogue
from db.errors import SetupError
from db.tables import SettledScan
from flows.calibration.stored import calibration_ids
from flows.domains import box_of
from flows.rates.fetching import LagsInUse, Listing, ScanFiles, fetch_scan
from flows.rates.inputs import domain_parameters
from flows.rates.scans import process_scan
from flows.runtime.domain_run import DomainRun
from flows.runtime.report import Report, first_line, outcome_of
from flows.sources.archive import ListedScan, ScanFile
from flows.sources.downloads import Downloads
from flows.sources.nwp import gap_s
from hecore.algorithms.table import algorithm_named, bands_of
from hecore.errors import FileError
from hecore.retrieval.earlier_scans import LONGEST_GAP
from hecore.times import iso

# A scan's name in the bucket, and its file, give starts that differ by less than this.
SAME_SCAN = timedelta(seconds=10)
# Bands land apart, and the second choice is not worth a run while the first may still come.
_WAIT_FOR_FIRST_BAND = timedelta(minutes=3)
# A nearer GFS step is worth a new version only if it is much nearer.
_WORTHWHILE_GAIN_S = 2 * 3600
# No fault of the file that was being read: a full disk, a database that is away.
_OUR_TROUBLE = (SetupError, SQLAlchemyError, OSError, FileError)


class CatchUp:
    """For one domain. A live one leaves alone what retention has removed."""

    def __init__(self, run: DomainRun) -> None:
        self._run, self._name, self._domain = run, run.name, run.domain
        self._algorithms = [algorithm_named(algorithm) for algorithm in run.domain.algorithms]
        self._bands, self._lags = bands_of(self._algorithms), LagsInUse(run.domain.algorithms)
        _, self._archive, self._gfs = run.sources

    def listing(self, start: datetime, end: datetime) -> list[ListedScan]:
        """The period's scans, and the earlier ones that those may take."""
        uses_previous = any(each.uses_previous for each in self._algorithms)
        reaches, names = [LONGEST_GAP * uses_previous], [chosen.name for chosen in self._lags.algorithms]
        for time in (start, end):
            reaches += [lags.reach for lags in self._lags.under(calibration_ids(self._name, names, time))]
        first = start - max(reaches)
        return self._archive.list_scans(self._domain.satellite, self._domain.sector, first, end, self._bands)

    def pending(
        self, scans: list[ListedScan], start: datetime, *, retry_set_aside: bool = False
    ) -> list[ScanFiles]:
        """Newest first: those never made, and those for which better inputs have come."""
        if not scans:
            return []
        aside = set() if retry_set_aside else ledger.set_aside(catalogue(), self._name)
        processed = ledger.settled_scans(
            catalogue(), self._name, start - SAME_SCAN, scans[0].start + SAME_SCAN
        )
        removed = [] if self._run.live else self._removed_times(start, scans[0].start)
        listing, pending = Listing(scans, self._domain, self._algorithms, aside), []
        for scan in scans:
            if (
                scan.start < start
                or self._awaits_first_band(scan)
                or _is_another_satellite_s(scan, processed.values())
            ):
                continue
            ids = calibration_ids(self._name, self._domain.algorithms, scan.start)
            ready = [each for each in self._algorithms if each.name in ids or not each.needs_calibration]
            if files := listing.files_of(scan, ready, self._lags.under(ids)):
                files = replace(files, calibration_ids=ids)
                is_removed = any(abs(time - scan.start) < SAME_SCAN for time in removed)
                if is_removed or self._improves_on(processed.get(scan.start), files):
                    pending.append(files)
        return pending

    def _improves_on(self, last: SettledScan | None, scan: ScanFiles) -> bool:
        if last is None or not _has_same_files(self._run, scan, last):
            return True
        if last.gfs_gap_s <= _WORTHWHILE_GAIN_S:
            return False
        # Live, the GFS flow does the asking: a late GFS would otherwise be sought for every scan, every minute.
        steps = (self._gfs.at_hand if self._run.live else self._gfs.fetched)(scan.start)
        return gap_s(steps, scan.start) + _WORTHWHILE_GAIN_S < last.gfs_gap_s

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


def _is_another_satellite_s(scan: ListedScan, processed: Iterable[SettledScan]) -> bool:
    """Near a handover either satellite may land first, and the slot stays with that one."""
    own = scan.files[0].satellite_mark
    return any(abs(other.time - scan.start) < SAME_SCAN and own not in other.inputs for other in processed)


def make_scan(run: DomainRun, scan: ScanFiles) -> Report:
    """From the first window band that serves. Raises for trouble that the next scan would meet too."""
    report = Report()
    for window in scan.windows:
        ledger.begin_attempt(catalogue(), run.name, window.uri)
        try:
            reason = _attempt(run, scan, window, report)
        except _OUR_TROUBLE:
            ledger.end_attempt(catalogue(), run.name, window.uri, None)
            raise
        ledger.end_attempt(catalogue(), run.name, window.uri, reason)
        if reason is None:
            break
    return report


def _attempt(run: DomainRun, scan: ScanFiles, window: ScanFile, report: Report) -> str | None:
    """Why the window band did not serve, if it did not. The rate stands without any other file that fails."""
    downloads = Downloads(run.name, run.sources.cache)
    job = fetch_scan(run, scan, window, downloads)
    if job is None or window.uri in downloads.absent:
        report.failed.append(str(downloads.absent[window.uri]))
        return downloads.absent[window.uri].cause
    outcome = outcome_of(process_scan(job, return_state=True))
    if isinstance(outcome, _OUR_TROUBLE):
        raise outcome
    if not isinstance(outcome, Report):
        report.failed.append(f"{window.uri}: {first_line(outcome)}")
        return first_line(outcome)
    # A damaged previous scan is counted when it is processed itself.
    previous = scan.previous_of(window)
    elsewhere = [window.uri, *([previous.uri] if previous and previous not in scan.lagged else [])]
    downloads.account(outcome, counted_elsewhere=elsewhere)
    report.add(outcome)
    if window.uri in outcome.bad_files:
        return outcome.bad_files[window.uri]
    if outcome.unchanged and not run.live and (kept := _outdated(run, scan)):
        report.failed += kept
        return None
    if previous and previous.uri in downloads.absent:
        previous = None
    signature = _signature(run, scan, window, previous, lost={*downloads.absent, *outcome.bad_files})
    steps = [step for step in downloads.gfs if step.file.uri not in outcome.bad_files]
    ledger.settle_scan(catalogue(), run.name, scan.start, signature, gap_s(steps, scan.start))
    return None


def _signature(
    run: DomainRun,
    scan: ScanFiles,
    window: ScanFile,
    previous: ScanFile | None,
    lost: Collection[str] = (),
    name_of: Callable[[ScanFile], str] = attrgetter("version"),
) -> str:
    """The scan is made again when this changes. `lost` are the URIs that did not serve."""
    versions = {name: algorithm_named(name).version for name in run.domain.algorithms}
    others = [name_of(other) for other in scan.others if other.uri not in lost]
    more = [others, scan.calibration_ids] if others or scan.calibration_ids else []
    if lagged := [name_of(each) for each in scan.lagged if each.uri not in lost]:
        more.append(lagged)
    return json.dumps([name_of(window), previous and name_of(previous), versions, run.settings, *more])


def _has_same_files(run: DomainRun, scan: ScanFiles, last: SettledScan) -> bool:
    """Whether it was made from the best that the bucket holds now."""
    window, previous = scan.windows[0], scan.previous_of(scan.windows[0])
    if last.inputs == _signature(run, scan, window, previous):
        return True
    # Release 0.1.0 kept no ETags. What it made stands, unless a file has been written since.
    used = filter(None, (window, previous, *scan.others, *scan.lagged))
    is_replaced = any(each.modified and each.modified > last.settled_at for each in used)
    return not is_replaced and last.inputs == _signature(
        run, scan, window, previous, name_of=attrgetter("uri")
    )


def _outdated(run: DomainRun, scan: ScanFiles) -> list[str]:
    """Poorer inputs never replace a rate, so reprocessing can leave an old one. It must not pass for done."""
    lines, span = [], (scan.start - SAME_SCAN, scan.start + SAME_SCAN)
    settings = domain_parameters(box_of(run.domain), run.terrain.sha256 if run.terrain else None)
    for rate in ledger.stored_products(catalogue(), *span, run.name):
        if rate.period_hours == 0 and rate.algorithm in run.domain.algorithms:
            due = settings | {"algorithm_version": algorithm_named(rate.algorithm).version}
            if (calibration_id := scan.calibration_ids.get(rate.algorithm)) is not None:
                due["calibration"] = stored_calibration(catalogue(), calibration_id).content_id
            if not due.items() <= rate.parameters.items():
                lines.append(
                    f"{run.name} {rate.algorithm} {iso(rate.time)}: product {rate.id} keeps its older "
                    "algorithm, settings or calibration, because it had better inputs than can be fetched now"
                )
    return lines
