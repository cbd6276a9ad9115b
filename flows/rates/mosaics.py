"""Blend two domains' rates into one."""

from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

from db.connection import catalogue
from db.ledger import Entry, entries
from db.products.publishing import Recipe, Slot
from db.products.retention import was_removed
from db.settings.configuration import Domain
from db.store import product_store
from flows.runtime.publication import is_wanted, publish_raster
from flows.runtime.report import Report
from flows.runtime.workers import THIS_PROCESS, Workers
from hecore.accumulation.mosaic import mosaic
from hecore.times import iso

# Both satellites start their scans within a few seconds of one schedule.
_SLOT = timedelta(minutes=5)
_WAIT_FOR_OTHER_PART = timedelta(minutes=5)
_METHOD_VERSION = 1


def publish_mosaics(
    name: str,
    domain: Domain,
    start: datetime,
    end: datetime,
    report: Report,
    workers: Workers = THIS_PROCESS,
    *,
    live: bool = False,
) -> None:
    """Newest first. A part that is missing is waited for briefly, and added in a new version if it comes."""
    epoch, now = datetime(2000, 1, 1, tzinfo=UTC), datetime.now(UTC)
    for algorithm in domain.algorithms:
        slots: dict[datetime, dict[str, Entry]] = defaultdict(dict)
        for part in domain.mosaic:
            for entry in entries(catalogue(), part, algorithm, 0, start - _SLOT, end + _SLOT):
                if entry.removed_at is None:
                    slots[entry.time - (entry.time - epoch) % _SLOT].setdefault(part, entry)
        for time in sorted((time for time in slots if start <= time <= end), reverse=True):
            parts = list(slots[time].values())
            is_whole = len(parts) == len(domain.mosaic)
            if (
                is_whole
                or now - min(min(part.published_at, part.time + 4 * _SLOT) for part in parts)
                > _WAIT_FOR_OTHER_PART
            ):
                ids = tuple(part.id for part in parts)
                slot = Slot(name, algorithm, 0, time)
                recipe = Recipe(
                    slot, {"mosaic_version": _METHOD_VERSION}, parent_ids=ids, input_rank=(len(ids),)
                )
                if is_wanted(recipe) and not (live and was_removed(catalogue(), recipe)):
                    title = f"blend {algorithm} {time:%Y-%m-%d %H:%MZ}"
                    workers.submit("mosaic", title, partial(make_mosaic, recipe, parts), report.add)
                else:
                    report.record(slot, None)


def make_mosaic(recipe: Recipe, parts: list[Entry]) -> Report:
    store, report = product_store(), Report()
    raster = mosaic([(store.gdal_path(part.store_key), store.gdal_path(part.quality_key)) for part in parts])
    # Totals take a rate's time from its tags, and plan by the catalogue's: they must be one.
    raster = replace(raster, tags={**raster.tags, "start_time": iso(recipe.slot.time)})
    report.record(recipe.slot, publish_raster(raster, recipe))
    return report
