"""Keep the GFS steps that scans will need at hand."""

from datetime import UTC, datetime

from prefect import flow, get_run_logger
from prefect.states import State

from db.connection import catalogue
from db.ledger import record_check
from db.settings.installation import Settings
from db.status import GFS_SOURCE
from flows.housekeeping.capacity import cache_gb
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, reported
from flows.sources.bucket import SourceError
from flows.sources.cache import DownloadCache
from flows.sources.checks import tell_trouble
from flows.sources.gfs import CachedStep, GfsArchive
from flows.sources.settings import Configuration, load_configuration
from hecore.atmosphere.nwp import environment_of
from hecore.errors import FileError
from hecore.formats.gfs import gfs_steps
from hecore.times import HOUR, iso

# A scan does not wait for a bucket that is in trouble.
_HURRIED = {"attempts": 1}
_STEPS_A_SCAN = 3  # the best, and what stands in if it proves damaged
# Ours: how far from a past scan a step is sought, where no cycle has its own hour.
_SEARCHED_HOURS = 3


def download_cache(configuration: Configuration) -> DownloadCache:
    return DownloadCache(Settings().downloads, round(cache_gb(configuration) * 1e9))


class NwpSteps:
    """The steps for one run's scans. GFS never blocks a rate: where the bucket fails, the cache serves."""

    def __init__(self, configuration: Configuration, *, live: bool) -> None:
        settings = configuration.sources.model_copy(update=_HURRIED if live else {})
        self._archive = GfsArchive(settings, download_cache(configuration))
        self._live, self._given_up = live, False
        self._asked, self._absent = set[datetime](), set[datetime]()

    def at_hand(self, time: datetime) -> list[CachedStep]:
        return self._archive.cached(time)[:_STEPS_A_SCAN]

    def fetched(self, time: datetime) -> list[CachedStep]:
        hour = (time + HOUR / 2).replace(minute=0, second=0, microsecond=0)
        if not self._given_up and hour not in self._asked:
            try:
                if not self._live:
                    return self._archived(time, hour)
                if gap_s(self.at_hand(time), time) > HOUR.total_seconds() / 2:
                    self._archive.fetch(time)
            except SourceError as error:
                get_run_logger().warning("No GFS for %s: %s", iso(hour), error)
                self._given_up = self._live
            self._asked.add(hour)
        return self.at_hand(time)

    def _archived(self, time: datetime, hour: datetime) -> list[CachedStep]:
        """The bucket's nearest, whatever this machine has cached, so that every worker takes the same."""
        hours = {hour + ahead * HOUR for ahead in range(-_SEARCHED_HOURS, _SEARCHED_HOURS + 1)}
        for near in sorted(hours - self._absent, key=lambda near: (abs(near - time), time - near)):
            if step := self._archive.fetch(near):
                return [step]
            self._absent.add(near)
        return []


def gap_s(steps: list[CachedStep], time: datetime) -> float:
    return min((abs(step.valid_time - time).total_seconds() for step in steps), default=float("inf"))


@flow(name=f"{FLOW_PREFIX}gfs", flow_run_name="gfs", persist_result=False)
def update_gfs() -> State:
    """Fetch the GFS step for the coming hour, and for each past hour that lacks its own."""
    return reported("gfs", _fetch_steps)


def _fetch_steps(report: Report) -> None:
    configuration, now = load_configuration(), datetime.now(UTC)
    cache = download_cache(configuration)
    archive = GfsArchive(configuration.sources, cache)
    coming = now.replace(minute=0, second=0, microsecond=0) + HOUR
    newest, problem = None, None
    for back in range(min(round(configuration.schedule.catch_up_hours), 24) + 2):
        hour = coming - back * HOUR
        held = [step for step in archive.cached(hour) if step.valid_time == hour]
        # Only the hours that scans are about to use gain from a newer cycle.
        if held and back > 1:
            continue
        try:
            step = archive.fetch(hour)
        except SourceError as error:
            problem = error.cause
            report.failed.append(str(error))
            break
        if step is None:
            problem = problem or (None if back > 1 else "the bucket holds no cycle of the last 24 hours")
            continue
        newest = max(newest or step.cycle, step.cycle)
        if step not in held:
            report.notes.append(f"fetched {step.file.uri}, valid at {iso(step.valid_time)}")
            if back <= 1 and (cause := _derive(step, cache)):
                problem = cause
                report.failed.append(f"{step.file.uri}: {cause}")
    record_check(catalogue(), GFS_SOURCE, newest, problem)
    tell_trouble(configuration, [GFS_SOURCE], report)


def _derive(step: CachedStep, cache: DownloadCache) -> str | None:
    """Ahead of the scans that will use it. Returns why its values cannot be read, if they cannot."""
    try:
        environment_of(gfs_steps(step.file.path)[0], Settings().gfs_cache)
    except FileError as error:
        cache.discard(step.file.path)
        return error.cause
    return None
