"""What a product holds at one place."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from db.store import product_store
from db.tables import Product
from hecore.kinds import kind_of
from hecore.quality import MEANINGS, Quality
from portal.http.refusals import DamagedProduct
from portal.labels import flag_names, flag_notes
from portal.rasters.cells import Footprint
from portal.rasters.datasets import open_dataset


class Reading(BaseModel):
    status: Literal["rain", "no_rain", "no_data", "outside"]
    value: float | None = Field(default=None, description="Null for no data and outside; 0 only for no rain.")
    units: str
    flags: list[str] = Field(default=[], description="The names of a rate's quality flags.")
    observed_percent: int | None = Field(
        default=None, description="How much of a total's period was observed."
    )
    notes: list[str] = Field(default=[], description="The quality, in plain words.")


def read_point(product: Product, lat: float, lon: float) -> Reading:
    """The cell that holds the point. A cell owns its western and northern edges."""
    sample = Footprint.of_point(lat, lon).read(product_store(), product)
    if sample.unreadable:
        raise DamagedProduct(f"product {product.id}")
    reading = Reading(status="no_data" if sample.inside[0] else "outside", units=product.units)
    if not sample.inside[0]:
        return reading
    value, quality = sample.values[0], int(sample.quality[0])
    if not np.isnan(value):
        reading.status = "rain" if value > 0 else "no_rain"
        # By way of its shortest spelling, or float32's 12.3 would be reported as 12.300000190734863.
        reading.value = float(str(value))
    if kind_of(product).quality == "percent":
        reading.observed_percent, reading.notes = quality, [f"{quality}% of the period was observed"]
    else:
        reading.flags, reading.notes = flag_names(Quality(quality)), flag_notes(Quality(quality))
    return reading


# How many of a product's cells carry each quality flag; for a total, how completely they were observed.

# From, below, and in words. Totals are given no value under 75%.
_COMPLETENESS = (
    (100, 101, "observed for the whole period"),
    (90, 100, "observed for 90 to 99% of it, and scaled up to the whole"),
    (75, 90, "observed for 75 to 89% of it, and scaled up to the whole"),
    (1, 75, "observed for under 75% of it, which is too little for a total"),
)


class Share(NamedTuple):
    words: str
    cells: int
    fraction: float


class Shares(NamedTuple):
    """The shares are of the `seen` cells. The `unseen` lie outside the scan, or were never observed."""

    rows: list[Share]
    seen: int
    unseen: int


def quality_shares(product: Product) -> Shares:
    counts, codes = _cells_by_code(product_store().gdal_path(product.quality_key)), np.arange(256)
    if kind_of(product).quality == "percent":
        is_seen = (codes > 0) & (codes <= 100)
        groups = {words: (low <= codes) & (codes < high) for low, high, words in _COMPLETENESS}
    else:
        is_seen = codes & Quality.OUTSIDE_SCAN == 0
        groups = {"no flag": codes == 0} | {words: codes & flag != 0 for flag, words in MEANINGS.items()}
    seen = int(counts[is_seen].sum())
    cells = {words: int(counts[members & is_seen].sum()) for words, members in groups.items()}
    rows = [Share(words, count, count / seen) for words, count in cells.items() if count]
    return Shares(rows, seen, int(counts.sum()) - seen)


@lru_cache(maxsize=256)
def _cells_by_code(path: str) -> np.ndarray:
    """Of every cell, since an overview would lose the rare flags. A stored file never changes."""
    counts = np.zeros(256, np.int64)
    with open_dataset(path) as cog:
        for _, window in cog.block_windows(1):
            counts += np.bincount(cog.read(1, window=window).ravel(), minlength=256)
    return counts
