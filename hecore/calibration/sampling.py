"""Combine and thin the matched samples of several scans and algorithms."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hecore.calibration.sample import joined

# Several methods' columns in one sample.
#
# Each corrects the imagery in its own way, so two may mean different things by `C13`. The first keeps that name, and
# another's differing values are `he.C13`. `matched.he` is 1 in the rows that the method saw.

_MATCHED = "matched."
# Samples from before there were marks were all matched for it.
_UNMARKED_METHOD = "scampr"


def shared_columns(by_method: Mapping[str, tuple[NDArray, Mapping[str, NDArray]]]) -> dict[str, NDArray]:
    """From whether each method saw each row, and its columns."""
    shared: dict[str, NDArray] = {}
    for method, (is_known, columns) in by_method.items():
        for name, values in columns.items():
            if not np.array_equal(shared.setdefault(name, values), values, equal_nan=True):
                shared[f"{method}.{name}"] = values
        shared[_MATCHED + method] = is_known.astype(np.float32)
    return shared


def was_matched_for(method: str, piece: pd.DataFrame) -> bool:
    return method in (_methods_of(piece) or [_UNMARKED_METHOD])


def as_matched_for(method: str, piece: pd.DataFrame) -> pd.DataFrame:
    """The method's own rows and columns, under their plain names. Any other table stays as it is."""
    if not (methods := _methods_of(piece)):
        return piece
    if method in methods:
        piece = piece[piece[_MATCHED + method] == 1].reset_index(drop=True)
    prefixes = (_MATCHED, *(f"{each}." for each in methods))
    own = {name.partition(".")[2]: piece[name] for name in piece.columns if name.startswith(f"{method}.")}
    return piece.drop(columns=[name for name in piece.columns if name.startswith(prefixes)]).assign(**own)


def _methods_of(piece: pd.DataFrame) -> list[str]:
    return [name.removeprefix(_MATCHED) for name in piece.columns if name.startswith(_MATCHED)]


# A training sample from a stream of matches, in bounded memory.


def newest(
    pieces: Iterable[pd.DataFrame],
    most_age: pd.Timedelta,
    counts: Callable[[pd.Series], pd.Series],
    enough: int,
) -> Iterator[pd.DataFrame]:
    """Of pieces that come newest first, those within `most_age` of the first.

    Older ones follow until `enough` of the references are rain that `counts`: a few cases months apart are all used.
    """
    count, oldest = 0, None
    for piece in (piece for piece in pieces if len(piece)):
        if pd.notna(latest := piece["time"].max()):
            oldest = oldest or latest - most_age
            if latest < oldest and count >= enough:
                return
        count += int(counts(piece["reference"]).sum())
        yield piece


def even_draw(pieces: Iterable[pd.DataFrame], most_rows: int) -> pd.DataFrame:
    """Each row has the same chance, so the share that rains is kept. So is the rows' order."""
    random, held, last_lot = np.random.default_rng(0), list[tuple[pd.DataFrame, NDArray]](), 1.0
    for piece in pieces:
        lots = random.random(len(piece))
        held.append((piece[lots < last_lot], lots[lots < last_lot]))
        if sum(lots.size for _, lots in held) > 1.25 * most_rows:
            last_lot = _trim(held, most_rows)
    if sum(lots.size for _, lots in held) > most_rows:
        _trim(held, most_rows)
    return joined(rows for rows, _ in held)


def _trim(held: list[tuple[pd.DataFrame, NDArray]], most_rows: int) -> float:
    """In place. Returns the lowest lot that lost."""
    last_lot = np.partition(np.concatenate([lots for _, lots in held]), most_rows)[most_rows]
    for at, (rows, lots) in enumerate(held):
        held[at] = rows[lots < last_lot], lots[lots < last_lot]
    return float(last_lot)
