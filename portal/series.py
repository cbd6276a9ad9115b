"""Rain through time at a point or on an area. `read_series` picks the products, reads them and totals them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np
from django.http import HttpRequest
from ninja import Schema
from pydantic import Field
from sqlalchemy import Engine

from db.products.queries import ProductFilter, list_products
from db.products.searches import SeriesCount, known_values, series_over
from db.store import ProductStore, product_store
from db.tables import Product
from hecore.accumulation.areas import RateIntegral, TotalSum, percent_of
from hecore.kinds import kind_of
from hecore.quality import MEANINGS, Quality
from portal.http.parameters import BoundedTime, Hours, Name, read_only_catalogue, require_in_order
from portal.http.refusals import DamagedProduct, WrongParameter, refuse_unknown
from portal.http.throttle import costly_slot
from portal.labels import flag_names, product_title
from portal.rasters.cells import Footprint, Sample

USUAL_ALGORITHM = "he"
USUAL_PERIODS_HOURS = (0, 1, 3, 6, 24, 72, 168)
USUAL_PERIOD = timedelta(days=1)
# These limits are ours.
LONGEST_PERIOD = timedelta(days=31)
MOST_PRODUCTS = 10_000
MOST_CELL_READS = 250_000_000
MM_PER_INCH = 25.4

HEADLINE_HOURS = (1, 3, 6, 24)
OLDEST_HEADLINE = timedelta(hours=3)
# Scans this far outside the period can bridge its ends, or tell the cadence there.
CONTEXT = timedelta(minutes=80)
# Inflating a block costs as much as this many cells, however few are wanted from it.
BLOCK_COST_CELLS = 20_000
# Ours. The map's usual day of five-minute scans never waits.
MOST_PRODUCTS_UNQUEUED = 500

NOT_COVERED = "No product covers this place in this period. That does not mean that it was dry."
IN_PLACE = (
    "The running total joins the scans in place. Published totals follow the rain's motion between scans "
    "and are scaled up over short gaps, so they can differ."
)
FROM_TOTALS = (
    "The running total adds the {}-hour totals that lie in the period, and never two that overlap. "
    "Each is scaled up over its own short gaps."
)
WITH_GAPS = "Part of the period was not observed, so more may have fallen than the running total."

Fields = dict[str, Any]


class SeriesQuery(Schema):
    start: BoundedTime | None = Field(
        None, description="UTC unless it has an offset. Default: a day before `end`."
    )
    end: BoundedTime | None = Field(
        None, description="At most 31 days on. Default: the series' newest product."
    )
    domain: Name | None = Field(None, description="Default: one that sees the place, real before simulated.")
    algorithm: Name | None = Field(None, description="Default: `he`, if the domain has it.")
    period_hours: Hours = Field(0, description="0 for rates, or the length of the totals.")
    units: Literal["mm", "in"] = "mm"
    format: Literal["json", "csv"] = "json"

    def check(self, request: HttpRequest) -> None:
        refuse_unknown(request, type(self).model_fields)
        require_in_order(self.start, self.end)
        if self.start and self.end and self.end - self.start > LONGEST_PERIOD:
            raise WrongParameter("end", f"is more than {LONGEST_PERIOD.days} days after start")

    def depth(self, mm: float | None) -> float | None:
        """In the units asked for, to the seven digits that a product holds."""
        return None if mm is None else float(f"{mm / (MM_PER_INCH if self.units == 'in' else 1):.7g}")


@dataclass(frozen=True)
class Choice:
    """The series and the period that are read, with all that the query left open filled in."""

    engine: Engine
    newest: Product
    start: datetime
    end: datetime

    def products(self, period_hours: int, start: datetime, end: datetime) -> list[Product]:
        """The current ones of the chosen domain and algorithm, oldest first."""
        like = self.newest
        wanted = ProductFilter(
            like.domain, like.algorithm, period_hours, like.simulated, False, False, start, end
        )
        products = list_products(self.engine, wanted, limit=MOST_PRODUCTS + 1)
        if len(products) > MOST_PRODUCTS:
            raise WrongParameter("start", f"the period holds over {MOST_PRODUCTS:,} products: shorten it")
        return products[::-1]


def read_series(footprint: Footprint, query: SeriesQuery) -> Fields:
    """The fields of a `Series`, with its `items` and `published_totals`."""
    store = product_store()
    reply: Fields = query.model_dump(include={"domain", "algorithm", "period_hours", "start", "end"})
    reply |= {"units": query.units + ("" if query.period_hours else "/h"), "total_units": query.units}
    choice = _choose(read_only_catalogue(), store, footprint, query)
    if choice is None:
        return reply | {"covered": False, "notes": [NOT_COVERED], "items": [], "published_totals": []}
    shown, summed, running, method = _plan(choice, footprint)
    items = _rows(store, footprint, shown, summed, running, query)
    covered = any(item["status"] != "outside" for item in items)
    observed_percent = running.observed_percent(choice.end)
    notes = [method] if covered else [NOT_COVERED]
    if covered and observed_percent is not None and observed_percent < 100:
        notes.append(WITH_GAPS)
    if lost := sum(item["status"] == "unreadable" for item in items):
        notes.append(f"{lost} of the products cannot be read, and count as missing.")
    if choice.newest.simulated:
        notes.insert(0, "These data are simulated.")
    flags = {flag for item in items for flag in item["flags"]}
    return reply | {
        "covered": covered,
        "domain": choice.newest.domain,
        "algorithm": choice.newest.algorithm,
        "title": product_title(choice.newest),
        "simulated": choice.newest.simulated,
        "start": choice.start,
        "end": choice.end,
        "total": query.depth(running.depth_mm()),
        "observed_percent": observed_percent,
        "scaled_total": query.depth(running.scaled_mm(choice.end)),
        "notes": notes,
        "flag_meanings": {flag: MEANINGS[Quality[flag.upper()]] for flag in sorted(flags)},
        "published_totals": _headlines(store, footprint, choice, query),
        "items": items,
    }


def _choose(engine: Engine, store: ProductStore, footprint: Footprint, query: SeriesQuery) -> Choice | None:
    """None if no product of the period lies over the place."""
    start = query.start or (query.end - USUAL_PERIOD if query.end else None)
    end = query.end or (query.start + LONGEST_PERIOD if query.start else None)
    wanted = ProductFilter(query.domain, query.algorithm, query.period_hours, None, False, False, start, end)
    counts = series_over(engine, wanted, footprint.box)
    if not counts:
        _refuse_unknown_names(engine, query)
        return None
    counts.sort(key=lambda counted: (counted.newest.algorithm != USUAL_ALGORITHM, _staleness(counted)))
    domains: dict[tuple[str, bool], SeriesCount] = {}
    for counted in counts:
        domains.setdefault((counted.newest.domain, counted.newest.simulated), counted)
    best = list(domains.values())
    if len(best) > 1:
        best.sort(key=lambda counted: (_blindness(store, footprint, counted.newest), _staleness(counted)))
    newest = best[0].newest
    end = query.end or newest.time
    return Choice(engine, newest, start or end - USUAL_PERIOD, end)


def _staleness(counted: SeriesCount) -> tuple[float, int, int]:
    """By the hour, so that two live domains do not alternate with each scan."""
    return -(counted.newest.time.timestamp() // 3600), -counted.products, counted.newest.id


def _blindness(store: ProductStore, footprint: Footprint, product: Product) -> tuple[bool, bool, float]:
    """A full disk's bounds hold much that its satellite cannot see, so the file is query."""
    sample = footprint.read(store, product)
    observed = footprint.weights[sample.quality > 0 if kind_of(product).is_total else sample.inside].sum()
    return not (observed or sample.unreadable), product.simulated, -round(observed, 1)


def _refuse_unknown_names(engine: Engine, query: SeriesQuery) -> None:
    for name in ("domain", "algorithm", "period_hours"):
        value = getattr(query, name)
        if value is None or value in USUAL_PERIODS_HOURS:
            continue
        if (known := known_values(engine, name)) and value not in known:
            raise WrongParameter(name, f"not one of {', '.join(map(str, known))}")


def _plan(
    choice: Choice, footprint: Footprint
) -> tuple[list[Product], list[Product], RateIntegral | TotalSum, str]:
    """The products to list, those to add to the running total, that total, and a note on its method."""
    start, end, hours = choice.start, choice.end, choice.newest.period_hours
    running: RateIntegral | TotalSum
    if hours:
        totals = {each: choice.products(each, start, end) for each in sorted({1, hours})}
        sums = {
            each: TotalSum(footprint.weights, [total.time for total in totals[each]], each, start)
            for each in totals
        }
        # Hourly totals give every row its own figure, unless the longer ones reach further.
        best = max(sums, key=lambda each: each * len(sums[each].times))
        # A total that ends at the start tells of the time before it.
        shown = [total for total in totals[hours] if total.time > start or start == end]
        products, running, method = totals[best], sums[best], FROM_TOTALS.format(best)
    else:
        products = choice.products(0, start - CONTEXT, end + CONTEXT)
        shown = [scan for scan in products if start <= scan.time <= end]
        running, method = (
            RateIntegral(footprint.weights, [scan.time for scan in products], start, end),
            IN_PLACE,
        )
    times = set(running.times)
    return shown, [product for product in products if product.time in times], running, method


def _rows(
    store: ProductStore,
    footprint: Footprint,
    shown: list[Product],
    summed: list[Product],
    running: RateIntegral | TotalSum,
    query: SeriesQuery,
) -> list[Fields]:
    listed, counted = {product.id for product in shown}, {product.id for product in summed}
    needed = {product.id: product for product in (*shown, *summed)}
    products = sorted(needed.values(), key=lambda product: (product.time, product.id not in counted))
    cells = max(footprint.weights.size, footprint.blocks * BLOCK_COST_CELLS)
    if cells * len(products) > MOST_CELL_READS:
        most = MOST_CELL_READS // cells
        cause = f"an area this large is limited to {most:,} products, and the period has {len(products):,}"
        raise WrongParameter("start", f"{cause}: shorten it, or ask for totals with period_hours=1")
    rows = []
    with costly_slot(is_costly=len(products) > MOST_PRODUCTS_UNQUEUED):
        for product, sample in zip(products, footprint.read_each(store, products), strict=True):
            if product.id in counted:
                if isinstance(running, TotalSum):
                    running.add(sample.values, sample.quality)
                else:
                    running.add(product.time, sample.values)
            if product.id in listed:
                row = _observation(footprint, product, sample, query)
                row["running_total"] = query.depth(running.depth_mm())
                row["running_observed_percent"] = running.observed_percent(product.time)
                rows.append(row)
    running.finish()
    if rows and all(row["status"] == "unreadable" for row in rows):
        raise DamagedProduct("no product of the series can be read")
    return rows


def _headlines(store: ProductStore, footprint: Footprint, choice: Choice, query: SeriesQuery) -> list[Fields]:
    # The last scan of an hour is enough for that hour's total, which then ends after the newest scan.
    end = query.end or choice.end + timedelta(minutes=15)
    found = (choice.products(hours, choice.end - OLDEST_HEADLINE, end) for hours in HEADLINE_HOURS)
    totals = [products[-1] for products in found if products]
    return [
        _observation(footprint, total, sample, query) | {"period_hours": total.period_hours}
        for total, sample in zip(totals, footprint.read_each(store, totals), strict=True)
    ]


def _observation(footprint: Footprint, product: Product, sample: Sample, query: SeriesQuery) -> Fields:
    known = ~np.isnan(sample.values)
    values, weights = sample.values[known], footprint.weights[known]
    mean = highest = observed_percent = None
    status = "unreadable" if sample.unreadable else "no_data" if sample.inside.any() else "outside"
    if values.size:
        mean, highest = float((values * weights).sum() / weights.sum()), float(values.max())
        status = "rain" if highest > 0 else "no_rain"
    # The quality of the cells that gave the value or, if none did, of those that failed to.
    judged = known if values.size else sample.inside
    flags = Quality(0 if kind_of(product).is_total else int(np.bitwise_or.reduce(sample.quality[judged])))
    if kind_of(product).is_total and judged.any():
        observed_percent = percent_of(
            np.average(sample.quality[judged], weights=footprint.weights[judged]) / 100
        )
    return {
        "time": product.time,
        "product_id": product.id,
        "value": query.depth(mean),
        "mean": query.depth(mean),
        "max": query.depth(highest),
        "coverage_percent": percent_of(weights.sum()),
        "status": status,
        "flags": flag_names(flags),
        "observed_percent": observed_percent,
    }
