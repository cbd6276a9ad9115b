"""Write a product and its lineage, once."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from operator import attrgetter
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import Connection, Engine, delete, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from db.errors import SetupError
from db.store import ProductStore
from db.tables import LineageEdge, LooseFile, Product, SourceFile

# Store files before the rows that name them. A crash between the two leaves files that retention deletes.


def upload(engine: Engine, store: ProductStore, files: Mapping[str, Path]) -> None:
    """By their keys. They are loose until they are claimed."""
    with Session(engine) as session, session.begin():
        session.add_all(LooseFile(store_key=key) for key in files)
    try:
        for key, file in files.items():
            store.put(key, file)
    except Exception:
        # On a full disk, each failed attempt would otherwise make things worse for an hour.
        with suppress(Exception):
            discard(store, files)
        raise


def claim(session: Session, keys: Collection[str]) -> None:
    """In the transaction that writes the row that names them."""
    claimed = delete(LooseFile).where(LooseFile.store_key.in_(keys)).returning(LooseFile.store_key)
    if len(session.scalars(claimed).all()) != len(keys):
        raise SetupError(f"{max(keys)} took so long to publish that retention deleted its files")


def discard(store: ProductStore, keys: Collection[str]) -> None:
    for key in keys:
        store.delete(key)


def take_turn(session: Session | Connection, subject: str) -> None:
    """Wait for any other transaction that writes this subject."""
    session.execute(select(func.pg_advisory_xact_lock(func.hashtext(subject))))


# The parameter that says how many images of earlier scans a rate was made from.
EARLIER_COUNT = "earlier_images"
# Ours. A rate with data in at most this share of the cells that it should have is blank.
BLANK_SHARE = 0.5


@dataclass(frozen=True)
class Slot:
    """What a product is a version of. `period_hours` is 0 for a rate."""

    domain: str
    algorithm: str
    period_hours: int
    time: datetime


@dataclass(frozen=True)
class Source:
    """An input file, and the part that it played."""

    role: str
    uri: str
    size_bytes: int
    sha256: str
    kind: str
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Recipe:
    """All that decides a product's values.

    `input_rank` orders recipes for one slot, element by element: a lower one never supersedes a higher,
    unless that gave a rate with no data at all.
    """

    slot: Slot
    parameters: Mapping[str, Any]
    sources: tuple[Source, ...] = ()
    parent_ids: tuple[int, ...] = ()
    input_rank: tuple[float, ...] = ()
    calibration_id: int | None = None  # `parameters` name its contents

    @property
    def fingerprint(self) -> str:
        contents = sorted((source.role, source.sha256) for source in self.sources)
        spelled = json.dumps([contents, sorted(self.parent_ids), self.parameters], sort_keys=True)
        return hashlib.sha256(spelled.encode()).hexdigest()


@dataclass(frozen=True)
class Description:
    """What the catalogue says of a finished raster."""

    start_time: datetime
    end_time: datetime
    units: str
    simulated: bool
    west: float
    south: float
    east: float
    north: float
    valid_cells: int
    max_value: float | None
    mean_value: float | None
    code_version: str
    flow_run_id: UUID
    tags: Mapping[str, str] = field(default_factory=dict)


def is_wanted(engine: Engine, recipe: Recipe) -> bool:
    """Whether publishing this recipe would add a product."""
    with Session(engine) as session:
        return _improves_on(_versions(session, recipe.slot), recipe)


def publish(
    engine: Engine,
    store: ProductStore,
    recipe: Recipe,
    description: Description,
    raster: Path,
    quality: Path,
    sums: Path | None = None,
) -> int | None:
    """Store the files, then commit the rows. Returns the new id, or None if the slot needs nothing.

    A crash between the two leaves files that no product names. They are never served, and retention deletes them.
    """
    slot = recipe.slot
    period = f"{slot.period_hours}h" if slot.period_hours else "rate"
    # The random part keeps two runs of one slot from writing one file.
    name = f"{slot.domain}_{slot.algorithm}_{period}_{slot.time:%Y%m%dT%H%M%SZ}_{uuid4().hex[:8]}"
    stem = f"{slot.domain}/{slot.algorithm}/{period}/{slot.time:%Y/%m/%d}/{name}"
    files = [file for file in (quality, sums, raster) if file is not None]
    product = Product(
        **asdict(slot),
        **{name: value for name, value in vars(description).items() if name != "tags"},
        store_key=f"{stem}.tif",
        quality_key=f"{stem}.quality.tif",
        sums_key=sums and f"{stem}.sums.tif",
        size_bytes=sum(file.stat().st_size for file in files),
        recipe=recipe.fingerprint,
        input_rank=[float(part) for part in recipe.input_rank],
        parameters={**description.tags, **recipe.parameters},
    )
    keys = product.keys
    upload(engine, store, dict(zip(keys, files, strict=True)))
    with Session(engine) as session, session.begin():
        take_turn(session, f"{slot.domain} {slot.algorithm} {period} {slot.time.timestamp()}")
        claim(session, keys)
        versions = _versions(session, slot)
        if _improves_on(versions, recipe) and not (
            versions and _would_blank(versions[-1], recipe, description)
        ):
            return _add_version(session, versions, product, recipe)
        discard(store, keys)
    return None


def _would_blank(current: Product, recipe: Recipe, offered: Description) -> bool:
    """A rate never gives way to a blank one of the same area. A total may: it follows its rates."""
    edges = attrgetter("west", "south", "east", "north")
    if (
        current.period_hours
        or current.removed_at
        or not current.valid_cells
        or edges(current) != edges(offered)
    ):
        return False
    # Another method may rightly cover less.
    same_method = all(
        recipe.parameters.get(name) == current.parameters.get(name)
        for name in ("algorithm_version", "calibration")
    )
    return offered.valid_cells <= BLANK_SHARE * current.valid_cells * same_method


def _versions(session: Session, slot: Slot) -> list[Product]:
    return list(session.scalars(select(Product).filter_by(**asdict(slot)).order_by(Product.version)))


def _improves_on(versions: list[Product], recipe: Recipe) -> bool:
    if not versions:
        return True
    current = versions[-1]
    if current.removed_at is not None:
        return True
    # Inputs that were replaced do not come back, but settings that are changed back do.
    same_settings = json.loads(json.dumps(recipe.parameters)).items() <= current.parameters.items()
    already_made = any(
        version.recipe == recipe.fingerprint for version in (versions if same_settings else [current])
    )
    # Calibrations differ in how many earlier scans they take, so those rank only under the same one.
    is_alike = recipe.parameters.get("calibration") == current.parameters.get("calibration")
    offered, held = (
        each.get(EARLIER_COUNT, 0) * is_alike for each in (recipe.parameters, current.parameters)
    )
    is_empty_rate = not current.period_hours and not current.valid_cells
    return not already_made and (
        is_empty_rate or (list(recipe.input_rank), offered) >= (current.input_rank, held)
    )


def _add_version(session: Session, versions: list[Product], product: Product, recipe: Recipe) -> int:
    if versions:
        versions[-1].superseded_at = func.clock_timestamp()
        session.flush()
    product.version = len(versions) + 1
    session.add(product)
    session.flush()
    file_ids = record_sources(session.connection(), recipe.sources)
    for role, sha256 in sorted({(source.role, source.sha256) for source in recipe.sources}):
        session.add(LineageEdge(product_id=product.id, role=role, source_file_id=file_ids[sha256]))
    for parent_id in recipe.parent_ids:
        session.add(LineageEdge(product_id=product.id, role="part", parent_product_id=parent_id))
    if recipe.calibration_id is not None:
        session.add(
            LineageEdge(product_id=product.id, role="calibration", calibration_id=recipe.calibration_id)
        )
    return product.id


def record_sources(connection: Connection, sources: Iterable[Source]) -> dict[str, int]:
    """Each file's id by its checksum, whether it is new or known."""
    files = {source.sha256: source for source in sources}
    # In one order, so that two runs that share files cannot deadlock.
    for _, source in sorted(files.items()):
        columns = {name: value for name, value in asdict(source).items() if name != "role"}
        connection.execute(insert(SourceFile).values(columns).on_conflict_do_nothing())
    known = connection.execute(select(SourceFile.sha256, SourceFile.id).where(SourceFile.sha256.in_(files)))
    return {row.sha256: row.id for row in known}
