"""SCaMPR's training sample: its columns, the newest rows of each class, and which rows each fit takes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.algorithms.scampr.estimate import makers_of, rates_of
from hecore.algorithms.scampr.parameters import (
    ANY,
    CLOUD_TYPES,
    Columns,
    ScamprParameters,
    cloud_types,
    column,
    is_clear,
    window_k,
)
from hecore.calibration.method import MICROWAVE, numeric_columns
from hecore.retrieval.observation import Observation
from hecore.retrieval.regions import WHOLE_AREA, Region, Tiling


def columns(observation: Observation, parameters: ScamprParameters) -> Iterator[tuple[str, NDArray]]:
    """The images that a match averages, one at a time."""

    def strip_of(name: str, strip: slice) -> NDArray:
        return makers_of(observation, strip)[name]()

    for name in makers_of(observation, slice(0, 1)):
        yield name, observation.image_of(partial(strip_of, name), 128)


def predict(sample: pd.DataFrame, parameters: ScamprParameters) -> NDArray:
    """Each row's rate as its reference would see it: microwave sees rain aloft, before it evaporates.

    Scored after evaporation against microwave, the fit that is too wet would win.
    """
    numbers, aloft = numeric_columns(sample), is_microwave(sample)
    for name in {"rh", "rh_deep"} & numbers.keys():
        numbers[name] = np.where(aloft, np.nan, numbers[name])
    return rates_of(numbers, parameters)


# A sample's rows as the arrays that the fit reads, and the class that each row belongs to.

UNDATED = 0


@dataclass(frozen=True)
class Matches:
    """`region` is -1 without a position. `minute` counts from 1970. `usable` rows are not clear ground."""

    rate_mm_h: NDArray
    usable: NDArray
    is_microwave: NDArray
    cloud_type: NDArray
    region: NDArray
    minute: NDArray

    @classmethod
    def of(cls, sample: pd.DataFrame, parameters: ScamprParameters) -> "Matches":
        columns = as_columns(sample)
        rate_mm_h = column(columns, "reference")
        return cls(
            rate_mm_h,
            np.isfinite(window_k(columns)) & np.isfinite(rate_mm_h) & (rate_mm_h >= 0) & ~is_clear(columns),
            is_microwave(sample),
            cloud_types(columns) if parameters.by_cloud_type else np.full(len(sample), ANY, np.uint8),
            parameters.tiling.numbers(column(columns, "lat"), column(columns, "lon")),
            _minutes(sample),
        )

    def class_numbers(self) -> NDArray:
        """From 0, by region, then kind of reference, then cloud type."""
        return ((self.region + 1) * 2 + self.is_microwave) * len(CLOUD_TYPES) + self.cloud_type


def class_count(parameters: ScamprParameters) -> int:
    return (parameters.tiling.rows * parameters.tiling.cols + 1) * 2 * len(CLOUD_TYPES)


def as_columns(sample: pd.DataFrame) -> Columns:
    return cast(Columns, sample)


def is_microwave(sample: pd.DataFrame) -> NDArray:
    if "reference_kind" not in sample:
        return np.zeros(len(sample), bool)
    return (sample["reference_kind"] == MICROWAVE).to_numpy(bool, na_value=False)


def _minutes(sample: pd.DataFrame) -> NDArray:
    if "time" not in sample:
        return np.full(len(sample), UNDATED, np.int32)
    times = pd.DatetimeIndex(sample["time"]).tz_localize(None).to_numpy()
    # NaT is the lowest integer.
    return np.clip(times.astype("datetime64[m]").view(np.int64), UNDATED, 2**26 - 1).astype(np.int32)


# The newest matches of each class, picked from a stream in bounded memory.

# Ours. Over this, the largest classes lose their oldest rows.
MOST_ROWS = 5_000_000
# One integer orders the rows: by class, then newest first, then by lot, so that a cut favours no position.
_MINUTE_BITS, _LOT_BITS = 26, 20
_CLASS_SHIFT = _MINUTE_BITS + _LOT_BITS


class _Block(NamedTuple):
    rows: pd.DataFrame
    rank: NDArray
    is_heavy: NDArray

    def where(self, kept: NDArray) -> "_Block":
        return self if kept.all() else _Block(self.rows[kept], self.rank[kept], self.is_heavy[kept])


def training_sample(
    pieces: Iterable[pd.DataFrame], parameters: ScamprParameters, most_rows: int = MOST_ROWS
) -> pd.DataFrame:
    """For each class, and each kind of reference apart, the newest rows that hold `heavy_kept` of heavy rain.

    Dry rows among them stay, and clear ground goes. Rows without a time meet only the caps on size. The cap on age
    counts from the newest row, and waits until the younger rows hold `heavy_kept` in all: a few cases from
    different months are then all used.
    """
    lots, blocks, waiting = np.random.default_rng(0), list[_Block](), list[_Block]()
    last_rank = np.full(class_count(parameters), np.iinfo(np.int64).max)
    newest = young_heavy = waiting_rows = 0
    for piece in pieces:
        if piece.empty:
            continue
        matches = Matches.of(piece, parameters)
        newest = max(newest, int(matches.minute.max()))
        is_dated = matches.minute != UNDATED
        is_old = is_dated & (matches.minute < newest - parameters.most_age_days * 24 * 60)
        is_heavy = is_dated & matches.usable & (matches.rate_mm_h > parameters.heavy_mm_h)
        young_heavy += int(np.count_nonzero(is_heavy & ~is_old))
        too_old = is_old & (young_heavy >= parameters.heavy_kept)
        if too_old.all():
            break
        number = matches.class_numbers().astype(np.int64)
        age = 2**_MINUTE_BITS - 1 - matches.minute.astype(np.int64)
        rank = number << _CLASS_SHIFT | age << _LOT_BITS | lots.integers(2**_LOT_BITS, size=len(piece))
        block = _Block(piece, rank, is_heavy).where(matches.usable & ~too_old & (rank < last_rank[number]))
        if block.rank.size or not (blocks or waiting):
            waiting.append(block)
            waiting_rows += block.rank.size
        if waiting_rows > most_rows // 5:
            blocks.append(_joined(waiting))
            waiting, waiting_rows = [], 0
            _trim(blocks, last_rank, parameters, most_rows)
    blocks += [_joined(waiting)] if waiting else []
    if not blocks:
        return pd.DataFrame()
    _trim(blocks, last_rank, parameters, most_rows)
    return _joined(blocks).rows


def _trim(blocks: list[_Block], last_rank: NDArray, parameters: ScamprParameters, most_rows: int) -> None:
    """Cut the blocks in place, and note the last rank of each full class, past which no row need be held."""
    rank = np.concatenate([block.rank for block in blocks])
    heavy = np.sort(rank[np.concatenate([block.is_heavy for block in blocks])])
    rank.sort()
    edges = np.arange(last_rank.size + 1) << _CLASS_SHIFT
    starts, heavy_starts = np.searchsorted(rank, edges), np.searchsorted(heavy, edges)
    sizes = np.diff(starts)
    has_enough = np.diff(heavy_starts) >= parameters.heavy_kept
    last_heavy = heavy[heavy_starts[:-1][has_enough] + parameters.heavy_kept - 1]
    sizes[has_enough] = np.searchsorted(rank, last_heavy, "right") - starts[:-1][has_enough]
    cap = min(parameters.most_rows_per_class, _fair_share(sizes, most_rows))
    is_full = has_enough | (sizes >= cap)
    last_rank[is_full] = rank[(starts[:-1] + np.minimum(sizes, cap) - 1)[is_full]]
    for at, block in enumerate(blocks):
        blocks[at] = block.where(block.rank <= last_rank[block.rank >> _CLASS_SHIFT])


def _fair_share(sizes: NDArray, total: int) -> int:
    """The highest cap on each that keeps their sum within `total`."""
    rising = np.sort(sizes)
    shares = (total - (np.cumsum(rising) - rising)) // np.arange(rising.size, 0, -1)
    return max(int(shares[rising > shares][0]), 1) if rising.sum() > total else total


def _joined(blocks: list[_Block]) -> _Block:
    frames, ranks, heavies = zip(*blocks, strict=True)
    rows = pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
    # Joining different categories gives plain text.
    rows = rows.astype({name: "category" for name in ("reference_kind", "sensor") if name in rows})
    return _Block(rows, np.concatenate(ranks), np.concatenate(heavies))


# Which matches each class is fitted on: its region's, of its cloud type, and of one kind of reference.

# Ours. Radar covers a cell of this size if it has a match there.
_COVERAGE_CELLS = Tiling.of_boxes(1.5)


class ClassRows(NamedTuple):
    region: Region
    cloud_type: int
    is_microwave: bool
    rows: NDArray


def rows_by_class(
    matches: Matches, lat_deg: NDArray, lon_deg: NDArray, parameters: ScamprParameters
) -> Iterator[ClassRows]:
    """Each class that has raining matches enough: the whole area's, the latitude bands', then the boxes'."""
    raining = matches.rate_mm_h >= parameters.raining_mm_h
    in_proportion = _in_proportion(matches, parameters)
    cells = _COVERAGE_CELLS.numbers(lat_deg, lon_deg)

    def radar_covers_most(rows: NDArray) -> bool:
        """Of what was matched at all: a domain may fill little of its box, and clear sky is not kept."""
        radar = rows[~matches.is_microwave[rows]]
        by_radar, by_any = (np.count_nonzero(np.bincount(cells[each] + 1)) for each in (radar, rows))
        return bool(2 * by_radar > by_any)

    def has_enough(rows: NDArray) -> bool:
        return int(np.count_nonzero(raining[rows])) >= parameters.least_raining

    for region, rows in _regions(matches, parameters):
        kinds = [False, True] if radar_covers_most(rows) else [True, False]
        offered = [(kind, own) for kind in kinds if (own := rows[matches.is_microwave[rows] == kind]).size]
        # A box can borrow. What it borrows from takes the other kind rather than fail.
        for cloud_type in range(len(CLOUD_TYPES)):
            for kind, own in offered[:1] if region.west is not None else offered:
                if cloud_type == ANY:
                    chosen = fair if has_enough(fair := own[in_proportion[own]]) else own
                else:
                    chosen = own[matches.cloud_type[own] == cloud_type]
                if has_enough(chosen):
                    yield ClassRows(region, cloud_type, kind, _thinned(chosen, raining, parameters))
                    break


def _regions(matches: Matches, parameters: ScamprParameters) -> Iterator[tuple[Region, NDArray]]:
    usable = np.flatnonzero(matches.usable).astype(np.int32)
    yield WHOLE_AREA, usable
    placed = usable[matches.region[usable] >= 0]
    placed = placed[np.argsort(matches.region[placed].astype(np.uint16), kind="stable")]
    boxes, bands = parameters.tiling, parameters.bands
    for tiling in dict.fromkeys([bands, boxes]):
        each = boxes.rows * boxes.cols // (tiling.rows * tiling.cols)
        starts = np.searchsorted(matches.region[placed], each * np.arange(tiling.rows * tiling.cols + 1))
        for number in np.flatnonzero(np.diff(starts)).tolist():
            yield tiling.region(number), placed[starts[number] : starts[number + 1]]


def _in_proportion(matches: Matches, parameters: ScamprParameters) -> NDArray:
    """Rows no older than their region's commonest cloud type reaches.

    A rare type is kept for longer. A class of all types that took all of its rows would see too many storms.
    """
    number, types = matches.class_numbers(), len(CLOUD_TYPES)
    oldest = np.full(class_count(parameters), np.iinfo(np.int32).max, np.int32)
    np.minimum.at(oldest, number, matches.minute)
    commonest = np.bincount(number, minlength=oldest.size).reshape(-1, types).argmax(axis=1)
    return matches.minute >= oldest[np.arange(0, oldest.size, types) + commonest][number // types]


def _thinned(rows: NDArray, raining: NDArray, parameters: ScamprParameters) -> NDArray:
    """A pool of many classes is drawn from, but not so far that little rain is left."""
    for_rain = rows.size * 4 * parameters.least_raining // int(np.count_nonzero(raining[rows]))
    size = max(parameters.most_rows_per_class, for_rain)
    if rows.size <= size:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, size, replace=False, shuffle=False))
