"""Keep a domain's totals up with its observed rates.

`publish_totals` finds which totals should exist, given the times of the scans. `make_total` makes one.
"""

import math
import time
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

from prefect import flow
from prefect.states import State

from db.connection import catalogue
from db.ledger import Entry, entries
from db.products.publishing import Recipe, Slot
from db.products.retention import was_removed
from db.store import product_store
from flows.domains import domain_named
from flows.runtime.inputs import scratch_folder
from flows.runtime.publication import is_wanted, publish_raster
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, RUN_BUDGET_S, reported
from flows.runtime.workers import THIS_PROCESS, Workers
from flows.sources.settings import load_configuration
from hecore.accumulation.integration import integrate
from hecore.accumulation.sums import add_sums, total_of, write_sums
from hecore.accumulation.timeline import LEAST_OBSERVED, LONGEST_GAP, observed_seconds, scans_needed
from hecore.errors import FileError
from hecore.times import HOUR, iso

ROLLING_HOURS = (1, 3, 6, 24)
# The hydrological day ends at 12 UTC, and so do the longer totals.
DAY_ENDS_AT_HOUR, DAILY_HOURS = 12, (72, 168)
LONGEST_PERIOD = DAILY_HOURS[-1] * HOUR


def periods_ending(end: datetime) -> tuple[int, ...]:
    return ROLLING_HOURS + (DAILY_HOURS if end.hour == DAY_ENDS_AT_HOUR else ())


def hours_of(end: datetime, period_hours: int) -> list[datetime]:
    """The ends of a period's hours, newest first."""
    return [end - back * HOUR for back in range(period_hours)]


def ends_touched_by(times: Iterable[datetime]) -> list[datetime]:
    """The end of every total that a scan at one of these times could change, newest first."""
    hours = {time.replace(minute=0, second=0, microsecond=0) for time in times}
    later = ((hour + ahead * HOUR, ahead) for hour in hours for ahead in range(DAILY_HOURS[-1] + 3))
    return sorted({end for end, ahead in later if ahead < max(periods_ending(end)) + 3}, reverse=True)


def scans_of_hour(near: Sequence[datetime], end: datetime) -> list[datetime]:
    """Those that its total is made from, of the sorted times around an hour."""
    # None after the scan that closes the hour: each would renew every total, for the odd missing pixel.
    # After a gap, they are needed to tell for how long that scan holds.
    closes = (before < end <= after <= before + LONGEST_GAP for before, after in pairwise(near))
    closing = next((at for at, is_closing in enumerate(closes, 1) if is_closing), len(near))
    return scans_needed(near[: closing + 1], end - HOUR, end)


class Coverage:
    """How well each hour is observed: by sorted scan times, or by the sums that were made of it earlier."""

    def __init__(self, times: Sequence[datetime], summed_s: Mapping[datetime, float] | None = None) -> None:
        self._times, self._summed_s = times, summed_s or {}
        self.observed_s = cache(self._observed_s)

    def around(self, hour_end: datetime) -> slice:
        """The scans that could bear on an hour."""
        margin = 2 * LONGEST_GAP
        return slice(
            bisect_left(self._times, hour_end - HOUR - margin), bisect_right(self._times, hour_end + margin)
        )

    def is_over(self, end: datetime, now: datetime) -> bool:
        """A period waits for the scan that closes it, for as long as a gap could still be bridged."""
        return end <= now and (now > end + LONGEST_GAP or (bool(self._times) and self._times[-1] >= end))

    def suffices(self, end: datetime, period_hours: int) -> bool:
        observed_s = sum(map(self.observed_s, hours_of(end, period_hours)))
        return observed_s >= LEAST_OBSERVED * period_hours * HOUR.total_seconds() - 1e-3

    def _observed_s(self, hour_end: datetime) -> float:
        times = self._times[self.around(hour_end)]
        by_scans_s = observed_seconds(times, hour_end - HOUR, hour_end) if times else 0.0
        return max(by_scans_s, self._summed_s.get(hour_end, 0.0))


def make_total(recipe: Recipe, parts: list[Entry]) -> Report:
    """An hour from its rates, or a longer total from its hours."""
    report, make = Report(), _integrate_hour if recipe.slot.period_hours == 1 else _add_hours
    try:
        report.record(recipe.slot, make(recipe, parts))
    except FileError as error:  # one damaged product stops no other total
        report.failed.append(str(error))
    return report


def _integrate_hour(recipe: Recipe, rates: list[Entry]) -> int | None:
    paths, end = [product_store().gdal_path(rate.store_key) for rate in rates], recipe.slot.time
    sums = integrate(paths, end - HOUR, end, follow_motion=recipe.parameters["follow_motion"])
    with scratch_folder() as folder:
        write_sums(sums, folder / "sums.tif")
        total = total_of(sums)
        del sums
        return publish_raster(total, recipe, folder / "sums.tif")


def _add_hours(recipe: Recipe, hours: list[Entry]) -> int | None:
    paths, slot = [product_store().gdal_path(str(hour.sums_key)) for hour in hours], recipe.slot
    return publish_raster(total_of(add_sums(paths, slot.time - slot.period_hours * HOUR, slot.time)), recipe)


_METHOD_VERSION = 1
_LEAST_LOOK_BACK_HOURS = 26
# The rates of a year are not read at once.
_ENDS_AT_ONCE = 240


class _Rank(NamedTuple):
    """What is left after retention ranks lower, and does not replace the total that the whole made."""

    scans_within: float
    observed_s: float
    scans_used: float


@flow(name=f"{FLOW_PREFIX}totals", flow_run_name="totals {domain}", persist_result=False)
def update_totals(domain: str) -> State:
    """Publish each recent total that is missing, or that a late scan has changed, newest first.

    Args:
        domain: One of the domains in hydroest.toml.
    """
    return reported(f"totals {domain}", partial(_update, domain), any_failure=True)


def _update(name: str, report: Report) -> None:
    configuration = load_configuration()
    domain, deadline = domain_named(configuration, name), time.monotonic() + RUN_BUDGET_S
    look_back = max(math.ceil(configuration.schedule.catch_up_hours) + 2, _LEAST_LOOK_BACK_HOURS)
    ends = hours_of(datetime.now(UTC).replace(minute=0, second=0, microsecond=0), look_back)
    for algorithm in domain.algorithms:
        publish_totals(
            name, algorithm, ends, report, follow_motion=domain.follow_motion, deadline=deadline, live=True
        )


def publish_totals(
    domain: str,
    algorithm: str,
    ends: Sequence[datetime],
    report: Report,
    *,
    follow_motion: bool = True,
    deadline: float = math.inf,
    workers: Workers = THIS_PROCESS,
    live: bool = False,
) -> None:
    """Every total with one of these ends, newest first, that the scans observe well enough.

    A `live` run remakes none that retention took, and makes none that would lack a part that retention took.
    """
    series, now = _Series(domain, algorithm, follow_motion, report, workers, live), datetime.now(UTC)
    for first in range(0, len(ends), _ENDS_AT_ONCE):
        some_ends = ends[first : first + _ENDS_AT_ONCE]
        rates, coverage = series.observed(some_ends)
        for end, period_hours in ((each, hours) for each in some_ends for hours in periods_ending(each)):
            if (
                time.monotonic() < deadline
                and coverage.is_over(end, now)
                and coverage.suffices(end, period_hours)
            ):
                # An hour too thinly observed for a total of its own still gives a longer one what it has.
                hours = [hour for hour in hours_of(end, period_hours) if coverage.observed_s(hour)]
                for hour in hours:
                    series.ask_for_hour(hour, rates[coverage.around(hour)])
                if period_hours > 1:
                    series.ask_for_longer(end, period_hours, hours)
    series.finish()


class _Series:
    """One algorithm's totals. A longer one waits until its hours are made, while the workers go on to others."""

    def __init__(
        self, domain: str, algorithm: str, follow_motion: bool, report: Report, workers: Workers, live: bool
    ) -> None:
        self._domain, self._algorithm, self._report, self._workers = domain, algorithm, report, workers
        self._parameters = {"totals_version": _METHOD_VERSION, "follow_motion": follow_motion}
        self._live, self._removed_scans = live, list[datetime]()
        self._asked, self._under_way = set[datetime](), set[datetime]()
        self._waiting = deque[tuple[datetime, int, list[datetime]]]()

    def observed(self, ends: Sequence[datetime]) -> tuple[list[Entry], Coverage]:
        span = min(ends) - LONGEST_PERIOD - 2 * HOUR, max(ends) + 2 * HOUR
        rates, self._removed_scans = self._stored(0, *span), self._removed(0, *span)
        self._ever_observed_s = Coverage(
            sorted([*self._removed_scans, *(rate.time for rate in rates)])
        ).observed_s
        # An hour's sums outlast its rates.
        summed_s = {hour.time: _Rank(*hour.input_rank).observed_s for hour in self._stored(1, *span)}
        return rates, Coverage([rate.time for rate in rates], summed_s)

    def ask_for_hour(self, end: datetime, near: list[Entry]) -> None:
        if end in self._asked:
            return
        self._asked.add(end)
        start, needed = end - HOUR, scans_of_hour([rate.time for rate in near], end)
        if self._lacks_a_removed_scan(end, near):
            return
        if parts := [rate for rate in near if rate.time in needed]:
            within = sum(start <= scan <= end for scan in needed)
            self._make(end, 1, parts, _Rank(within, observed_seconds(needed, start, end), len(parts)))

    def ask_for_longer(self, end: datetime, period_hours: int, hours: list[datetime]) -> None:
        self._waiting.append((end, period_hours, hours))
        self._make_longer_ones()

    def finish(self) -> None:
        self._workers.finish()
        self._make_longer_ones()
        self._workers.finish()

    def _lacks_a_removed_scan(self, end: datetime, near: list[Entry]) -> bool:
        removed = self._removed_scans[Coverage(self._removed_scans).around(end)]
        times = sorted([*removed, *(rate.time for rate in near)])
        return bool(removed) and not set(removed).isdisjoint(scans_of_hour(times, end))

    def _make_longer_ones(self) -> None:
        while self._waiting and self._under_way.isdisjoint(self._waiting[0][2]):
            end, period_hours, ends = self._waiting.popleft()
            if lost := self._lost_hours(end, period_hours):
                self._note_lost_hours(Slot(self._domain, self._algorithm, period_hours, end), lost)
            elif hours := [hour for hour in self._stored(1, ends[-1], end)[::-1] if hour.time in ends]:
                rank = _Rank(*map(sum, zip(*(hour.input_rank for hour in hours), strict=True)))
                self._make(end, period_hours, hours, rank)

    def _lost_hours(self, end: datetime, period_hours: int) -> list[datetime]:
        """Those whose sums were removed, or whose scans were removed before they were summed."""
        first = end - (period_hours - 1) * HOUR
        ends = {
            end - (end - scan) // HOUR * HOUR for scan in self._removed_scans if first - HOUR < scan <= end
        }
        ends = set(filter(self._ever_observed_s, ends))  # a lone scan observes nothing
        unsummed = ends and ends - {hour.time for hour in self._stored(1, first, end)}
        return sorted({*self._removed(1, first, end), *unsummed})

    def _note_lost_hours(self, slot: Slot, lost: list[datetime]) -> None:
        if not entries(catalogue(), slot.domain, slot.algorithm, slot.period_hours, slot.time, slot.time):
            self._report.skipped.append(
                f"{slot.domain} {slot.algorithm} {slot.period_hours}-hour total {iso(slot.time)}: {len(lost)} of "
                f"its hours were removed: backfill {iso(lost[0] - HOUR)} to {iso(lost[-1])} to make it"
            )

    def _make(self, end: datetime, period_hours: int, parts: list[Entry], rank: _Rank) -> None:
        def made(outcome: Report) -> None:
            self._report.add(outcome)
            if period_hours == 1:
                self._under_way.remove(end)

        slot = Slot(self._domain, self._algorithm, period_hours, end)
        recipe = Recipe(slot, self._parameters, parent_ids=tuple(part.id for part in parts), input_rank=rank)
        if not is_wanted(recipe) or (self._live and was_removed(catalogue(), recipe)):
            self._report.record(slot, None)
            return
        if period_hours == 1:
            self._under_way.add(end)
        title = f"{slot.algorithm} {period_hours} h to {end:%Y-%m-%d %H:%MZ}"
        self._workers.submit("total", title, partial(make_total, recipe, parts), made)

    def _stored(self, period_hours: int, first: datetime, last: datetime) -> list[Entry]:
        found = entries(catalogue(), self._domain, self._algorithm, period_hours, first, last)
        return [entry for entry in found if entry.removed_at is None]

    def _removed(self, period_hours: int, first: datetime, last: datetime) -> list[datetime]:
        """None for a backfill, which is asked to make what it can."""
        if not self._live:
            return []
        found = entries(catalogue(), self._domain, self._algorithm, period_hours, first, last)
        return [entry.time for entry in found if entry.removed_at is not None]
