"""Which algorithms a domain calibrates, how often, and on which of its scans."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from db.settings.configuration import Domain
from hecore.algorithms.table import algorithm_named, method_named, names_with_a_method
from hecore.calibration.method import INTERVALS
from hecore.validation.timing import nearest_window_s

# Ours. Scans that are closer than this show the same clouds.
MATCH_EVERY = timedelta(minutes=10)


def intervals_of(domain: Domain) -> dict[str, timedelta | None]:
    """For each algorithm that the flows calibrate. None means only once."""
    intervals: dict[str, timedelta | None] = {}
    for algorithm in () if domain.mosaic else domain.algorithms:
        named = domain.recalibrate.get(algorithm)
        if (
            named is None
            and algorithm in names_with_a_method()
            and algorithm_named(algorithm).needs_calibration
        ):
            intervals[algorithm] = method_named(algorithm).usual_interval
        elif named not in (None, "never"):
            intervals[method_named(algorithm).name] = INTERVALS[named]
    return intervals


def scans_to_match(starts: Iterable[datetime]) -> dict[datetime, tuple[float, float]]:
    """The first in each ten minutes, oldest first, with the times at which it is the nearest of them to a swath."""
    firsts: dict[float, datetime] = {}
    for start in sorted(starts):
        firsts.setdefault(start.timestamp() // MATCH_EVERY.total_seconds(), start)
    starts_s = [start.timestamp() for start in firsts.values()]
    return {start: nearest_window_s(start.timestamp(), starts_s) for start in firsts.values()}
