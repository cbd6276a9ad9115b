"""Score one valid time's products, and NOAA's, against the references at hand, all on the same pixels."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from prefect import task
from prefect.runtime import flow_run

from db.connection import catalogue
from db.ledger import stored_products
from db.products.publishing import Source
from db.scores import Comparison, record_comparisons, recorded_inputs
from db.store import product_store
from flows.runtime.inputs import InputFile
from flows.runtime.publication import failure_only_logged, publish_radar
from flows.runtime.report import Report
from hecore.errors import FileError
from hecore.files import without_damaged
from hecore.formats.gauges import GaugeOptions
from hecore.formats.rain import Rain, RainGauges, RainGrid, RainSwath
from hecore.formats.rain_files import open_product
from hecore.geometry.box import Box
from hecore.processing.rate_maps import CODE_VERSION
from hecore.times import iso
from hecore.validation.matching import NoOverlap, tallies
from hecore.validation.references import (
    MULTI_SENSOR,
    Reference,
    noaa_rate_for,
    open_reference,
    references_for,
)
from hecore.validation.scores import Tally
from hecore.validation.timing import SWATH_TOLERANCE, nearest_window_s, when

# Raise one when the same files would give other statistics.
_RATES_VERSION, _TOTALS_VERSION = 1, 2


class ProductSet(NamedTuple):
    """One domain's products for one time and period: the store's key for each one's id.

    A swath's footprints count from `window_s[0]` until `window_s[1]`, in which no other scan is nearer.
    """

    domain: str
    period_hours: int
    time: datetime
    keys: dict[int, str]
    box: Box
    platform: str
    window_s: tuple[float, float] | None

    def against(self, *, swaths: bool) -> "ProductSet":
        """Only a swath's scores change with the scans on either side."""
        return self if swaths else self._replace(window_s=None)

    def fingerprint(self, files: Iterable[str]) -> str:
        version = _TOTALS_VERSION if self.period_hours else _RATES_VERSION
        return hashlib.sha256(
            json.dumps([version, sorted(self.keys), sorted(files), self.window_s]).encode()
        ).hexdigest()

    def was_scored(self, fingerprint: str) -> bool:
        return fingerprint in recorded_inputs(catalogue(), self.domain, self.time, self.time).values()


def product_sets(start: datetime, end: datetime, domain: str | None = None) -> list[ProductSet]:
    """Newest first."""
    groups = defaultdict(list)
    for product in stored_products(
        catalogue(), start - 2 * SWATH_TOLERANCE, end + 2 * SWATH_TOLERANCE, domain
    ):
        groups[product.domain, product.period_hours, product.time].append(product)
    scans_s = defaultdict(list)
    for name, period_hours, time in reversed(groups):
        scans_s[name, period_hours].append(time.timestamp())
    return [
        ProductSet(
            *slot,
            keys={product.id: product.store_key for product in rows},
            box=Box(rows[0].west, rows[0].south, rows[0].east, rows[0].north),
            platform=rows[0].parameters.get("platform", ""),
            window_s=nearest_window_s(slot[2].timestamp(), scans_s[slot[:2]]),
        )
        for slot, rows in groups.items()
        if start <= slot[2] <= end
    ]


def opened(file: InputFile, gauge_options: GaugeOptions) -> Rain:
    status = file.path.stat()
    # A download's time of change is that of its last use, and its name holds its size.
    return _opened(file.path, status.st_size, status.st_ino, gauge_options)


@lru_cache(maxsize=32)
def _opened(path: Path, size_bytes: int, inode: int, gauge_options: GaugeOptions) -> Rain:
    return open_reference(path, gauge_options)


@task(task_run_name="score {products.domain} {products.time:%Y-%m-%d %H:%MZ}", persist_result=False)
def score(products: ProductSet, files: Mapping[str, InputFile], gauge_options: GaugeOptions) -> Report:
    """`files` are by what identifies each. A damaged one fails, and the rest are used without it."""
    report = Report()

    def attempt(sound: list[InputFile]) -> None:
        usable = {name: file for name, file in files.items() if file in sound}
        if usable and not products.was_scored(products.fingerprint(usable)):
            _record(products, usable, gauge_options, report)

    try:
        without_damaged(files.values(), attempt, report.blame)
    except FileError as error:  # a product of ours
        report.failed.append(str(error))
    return report


def _record(
    products: ProductSet, files: Mapping[str, InputFile], gauge_options: GaugeOptions, report: Report
) -> None:
    ours = {
        product_id: open_product(product_store().gdal_path(key)) for product_id, key in products.keys.items()
    }
    first, by_path = next(iter(ours.values())), {file.path: file for file in files.values()}
    at_hand = [opened(file, gauge_options) for file in files.values()]
    noaa_rate = noaa_rate_for(first, at_hand)

    def source(role: str, rain: Rain) -> Source:
        return by_path[Path(rain.path)].as_rain_source(role, rain)

    scored, references = [], references_for(first, at_hand, products.window_s)
    for reference in references:
        sources = tuple(source(role, rain) for role, rain in reference.files.items())
        tallied = _tallied(list(ours.values()), noaa_rate, reference)
        # NOAA's rate comes last, and only if it was scored.
        for (product_id, estimate), boxes in zip([*ours.items(), (None, noaa_rate)], tallied, strict=False):
            assert estimate is not None
            comparison = Comparison(
                domain=products.domain,
                algorithm=estimate.name,
                reference=reference.rain.name,
                standing=str(reference.rain.standing),
                period_hours=products.period_hours,
                time=products.time,
                simulated=first.simulated,
                product_id=product_id,
                sources=sources if product_id else (*sources, source("estimate", estimate)),
                inputs=products.fingerprint(files),
                flow_run_id=UUID(flow_run.id),
                code_version=CODE_VERSION,
                part=reference.part,
            )
            scored.append((comparison, [asdict(tally) for tally in boxes]))
    names = {comparison.reference for comparison, _ in scored}
    record_comparisons(
        catalogue(), scored, outdates=names | ({"mrms-adjusted"} if "mrms" in names else set())
    )
    what = f"{products.period_hours}-hour total" if products.period_hours else "rate"
    for comparison, rows in scored:
        line = f"{products.domain} {comparison.algorithm} {what} {iso(products.time)} against {comparison.reference}"
        if pairs := sum(row["n"] for row in rows):
            report.scored.append(f"{line}, {pairs:,} pairs")
        else:
            report.skipped.append(f"{line}: they share no pixel with data")
    with failure_only_logged("radar"):
        publish_radar(
            (products.domain, products.period_hours, products.time), products.box, references, by_path
        )


def _tallied(ours: list[RainGrid], noaa_rate: RainGrid | None, reference: Reference) -> list[list[Tally]]:
    """Where NOAA's product has nothing to compare, ours are scored alone."""
    for estimates in [[*ours, noaa_rate], ours] if noaa_rate else [ours]:
        try:
            return tallies(estimates, reference.rain)
        except NoOverlap:
            continue
    return [[] for _ in ours]


_NEEDS_RADAR_ONLY = ". It counts only beside its period's RadarOnly_QPE file, which says where the radars see"


def score_against(files: Sequence[InputFile], gauge_options: GaugeOptions, report: Report) -> None:
    """Score the catalogue's products against a folder's references. The products may be of an earlier folder."""
    if not files:
        return
    at_hand = {file.path: opened(file, gauge_options) for file in files}
    rains, used = list(at_hand.values()), set()

    @cache
    def identity(file: InputFile) -> str:
        digest = file.sha256()
        if not isinstance(at_hand[file.path], RainGauges):
            return digest
        stations = gauge_options.stations and InputFile.local(gauge_options.stations).sha256()
        return json.dumps([digest, stations, gauge_options.model_dump(mode="json", exclude={"stations"})])

    start, end = min(rain.start for rain in rains), max(rain.end for rain in rains)
    for products in product_sets(start - SWATH_TOLERANCE, end + SWATH_TOLERANCE):
        if not any(
            rain.start - SWATH_TOLERANCE <= products.time <= rain.end + SWATH_TOLERANCE for rain in rains
        ):
            continue
        try:
            estimate = open_product(product_store().gdal_path(next(iter(products.keys.values()))))
        except FileError as error:
            report.failed.append(str(error))
            continue
        paths = {
            rain.path for reference in references_for(estimate, rains) for rain in reference.files.values()
        }
        if paths and (noaa_rate := noaa_rate_for(estimate, rains)):
            paths.add(noaa_rate.path)
        if paths:
            used |= paths
            products = products.against(
                swaths=any(isinstance(at_hand[Path(path)], RainSwath) for path in paths)
            )
            report.add(
                score(products, {identity(file): file for file in files if file.path in paths}, gauge_options)
            )
    report.skipped += [
        f"{path}: is {rain.name} of {when(rain)}, and no product here is scored against it"
        + _NEEDS_RADAR_ONLY * (rain.name in MULTI_SENSOR)
        for path, rain in at_hand.items()
        if path not in used
    ]
