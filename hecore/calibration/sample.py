"""The matched sample: read it from our Parquet or a user's CSV, write it, describe it, and join and thin its pieces."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from hecore.calibration.method import RAINING_MM_H
from hecore.calibration.radar.corrections import with_rates
from hecore.calibration.sample_checks import IMAGER, SIMULATED, as_sample
from hecore.calibration.sample_csv import is_sample_csv, read_csv
from hecore.errors import FileError, InputError
from hecore.files import writing, written_whole
from hecore.formats.image import IMAGERS
from hecore.formats.signature import container_of, require_few
from hecore.geometry.box import Box
from hecore.retrieval.calibration import FittedOn
from hecore.retrieval.reflectivity import ZR

FORMAT_VERSION = 1
_VERSION_KEY = b"hydroest.sample.format_version"
_PARQUET_MARK = b"PAR1"
# Ours. A column of one value packs a billion rows into kilobytes.
_MOST_ROWS, _MOST_BYTES = 50_000_000, 4_000_000_000
_VALUE_BYTES = {"BOOLEAN": 1, "INT32": 4, "FLOAT": 4, "BYTE_ARRAY": 4}


def write_sample(frame: pd.DataFrame, path: str | PathLike[str]) -> None:
    table = pa.Table.from_pandas(frame, preserve_index=False)
    table = table.replace_schema_metadata({_VERSION_KEY: str(FORMAT_VERSION)})
    with written_whole(Path(path)) as (draft,), writing(draft), draft.open("wb") as stream:
        parquet.write_table(table, stream, compression="zstd", write_page_checksum=True)


def is_parquet(path: Path) -> bool:
    if container_of(path) is not None:
        return False
    with path.open("rb") as file:
        return file.read(len(_PARQUET_MARK)) == _PARQUET_MARK or path.suffix.lower() == ".parquet"


def read_parquet(path: Path) -> pd.DataFrame:
    try:
        with path.open("rb") as stream:
            metadata = parquet.read_metadata(stream)
            require_few(metadata.num_rows, _MOST_ROWS, "rows")
            require_few(_unpacked_bytes(metadata), _MOST_BYTES, "bytes, unpacked,")
            # A text that every row repeats is held once.
            texts = [column.path for column in metadata.schema if column.physical_type == "BYTE_ARRAY"]
            table = parquet.ParquetFile(stream, read_dictionary=texts, page_checksum_verification=True).read()
        frame = table.to_pandas()
    except InputError as error:
        raise FileError(path, f"{error}: split it") from error
    except (pa.ArrowException, OSError, ValueError) as error:
        raise FileError(path, f"is damaged or cut short, or is not Parquet: {error}") from error
    version = (table.schema.metadata or {}).get(_VERSION_KEY, b"%d" % FORMAT_VERSION).decode(errors="replace")
    if version != str(FORMAT_VERSION):
        raise FileError(
            path, f"is a sample of format {version}, and this version reads {FORMAT_VERSION}: upgrade"
        )
    return frame.reset_index() if frame.index.name == "time" else frame


def _unpacked_bytes(metadata: parquet.FileMetaData) -> int:
    widths = [max(column.length, _VALUE_BYTES.get(column.physical_type, 8)) for column in metadata.schema]
    return sum(
        max(chunk.total_uncompressed_size, chunk.num_values * width)
        for group in map(metadata.row_group, range(metadata.num_row_groups))
        for chunk, width in zip(map(group.column, range(group.num_columns)), widths, strict=True)
    )


def read_sample(path: str | PathLike[str], relation: ZR | None = None) -> pd.DataFrame:
    """Checked, and without the rows that have no reference. `relation` makes that from a column `dbz`."""
    file = Path(path)
    table = read_parquet(file) if is_parquet(file) else read_csv(file)
    try:
        return as_sample(with_rates(table, relation))
    except InputError as error:
        raise FileError(file, str(error)) from error


def is_sample(path: Path) -> bool:
    return is_parquet(path) or is_sample_csv(path)


def empty_sample() -> pd.DataFrame:
    return as_sample(pd.DataFrame({"reference": []}))


def joined(pieces: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One sample. A column that a piece lacks is unknown there."""
    filled = [piece for piece in pieces if len(piece)]
    if not filled:
        return empty_sample()
    sample = pd.concat(filled, ignore_index=True)
    return sample.astype({"reference_kind": "category", "sensor": "category"})


def newest_first(pieces: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    """As `Method.training_sample` takes them: a piece for each day, and then the pieces with no time, last first."""
    timed, untimed = [], []
    for piece in pieces:
        has_time = piece["time"].notna()
        timed.append(piece[has_time])
        untimed.append(piece[~has_time])
    ordered = joined(timed).sort_values("time", ascending=False, kind="stable")
    days = [rows for _, rows in ordered.groupby(ordered["time"].dt.floor("D"), sort=False)]
    return [piece.reset_index(drop=True) for piece in (*days, *reversed(untimed)) if len(piece)]


def is_simulated(sample: pd.DataFrame) -> bool:
    flags = set(sample[SIMULATED].unique()) if SIMULATED in sample else set()
    if len(flags) > 1:
        raise InputError("the sample mixes simulated and real matches: calibrate on one or the other")
    return bool(flags and flags.pop())


def fitted_on(sample: pd.DataFrame, files: Sequence[str] = ()) -> FittedOn:
    times = sample["time"].dropna()
    sources = sample[["sensor", "reference_kind"]].drop_duplicates().itertuples(index=False)
    imagers = {str(name).upper() for name in sample[IMAGER].unique()} if IMAGER in sample else set()
    return FittedOn(
        samples=len(sample),
        raining=int((sample["reference"] >= RAINING_MM_H).sum()),
        references=tuple(sorted(f"{sensor} ({kind})" for sensor, kind in sources)),
        first_time=times.min().to_pydatetime() if len(times) else None,
        last_time=times.max().to_pydatetime() if len(times) else None,
        box=_box_of(sample[["lat", "lon"]].dropna()),
        files=tuple(files),
        imagers=tuple(sorted(imagers & IMAGERS.keys())),
        simulated=is_simulated(sample),
    )


def _box_of(places: pd.DataFrame) -> tuple[float, float, float, float] | None:
    """The narrower way round, which may cross the antimeridian."""
    if places.empty:
        return None
    lat, lon = (places[name].to_numpy(float) for name in ("lat", "lon"))
    lon = lon % 360 if np.ptp(lon % 360) < np.ptp(lon) - 1e-6 else lon
    box = Box.between(*(round(float(edge), 2) for edge in (lon.min(), lat.min(), lon.max(), lat.max())))
    return round(box.west, 2), box.south, round(box.east, 2), box.north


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
