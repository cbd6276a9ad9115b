"""Write a product and its lineage, once: see `publish`.

Files are stored before the rows that name them. A crash between the two leaves files that retention deletes.
"""

import hashlib
import json
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import ColumnElement, Connection, Engine, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from db.errors import SetupError
from db.store import ProductStore
from db.tables import (
    ALL_PRODUCTS,
    RAIN,
    SLOT_COLUMNS,
    AnyProduct,
    LineageEdge,
    LooseFile,
    Product,
    SourceFile,
)


@dataclass(frozen=True)
class Slot:
    """What a product is a version of. It is observed rain unless it has another variable or a lead.

    `period_hours` is 0 for an instant. `time` is the valid time, `lead_minutes` after a forecast's issue.
    """

    domain: str
    algorithm: str
    period_hours: int
    time: datetime
    variable: str = RAIN
    lead_minutes: int = 0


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

    `input_rank` orders the recipes of one slot, element by element.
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
    kept_as: str = "rates"


# Whether a new recipe may supersede a slot's current product. The description is None until its raster is made.
Rule = Callable[[Product, Recipe, Description | None], bool]


def ranks_no_lower(current: Product, recipe: Recipe, description: Description | None = None) -> bool:
    return list(recipe.input_rank) >= current.input_rank


def is_wanted(engine: Engine, recipe: Recipe, may_supersede: Rule = ranks_no_lower) -> bool:
    """Whether publishing this recipe would add a product."""
    with Session(engine) as session:
        return _improves_on(session, _versions(session, recipe.slot), recipe, None, may_supersede)


def new_sources(engine: Engine, recipe: Recipe) -> list[Source]:
    """Those that the slot's current product was not made from. None, if the slot has nothing to lose."""
    with Session(engine) as session:
        for current in _versions(session, recipe.slot)[-1:]:
            if current.removed_at is None and current.valid_cells:
                held = set(_checksums(session, current).values())
                return [source for source in recipe.sources if source.sha256 not in held]
    return []


def publish(
    engine: Engine,
    store: ProductStore,
    recipe: Recipe,
    description: Description,
    raster: Path,
    quality: Path | None,
    sums: Path | None = None,
    may_supersede: Rule = ranks_no_lower,
) -> int | None:
    """Store the files, then commit the rows. Returns the new id, or None if the slot needs nothing."""
    slot, label = recipe.slot, series_label(recipe.slot)
    # The random part keeps two runs of one slot from writing one file.
    name = f"{slot.domain}_{slot.algorithm}_{label}_{slot.time:%Y%m%dT%H%M%SZ}_{uuid4().hex[:8]}"
    stem = f"{slot.domain}/{slot.algorithm}/{label}/{slot.time:%Y/%m/%d}/{name}"
    # Whoever gathers the store's `*.tif` expects observed rain.
    suffix = "tif" if (slot.variable, slot.lead_minutes) == (RAIN, 0) else "tiff"
    keys = {
        "quality_key": f"{stem}.quality.{suffix}" if quality else None,
        "sums_key": f"{stem}.sums.{suffix}" if sums else None,
        "store_key": f"{stem}.{suffix}",
    }
    files = {
        key: file for key, file in zip(keys.values(), (quality, sums, raster), strict=True) if key and file
    }
    columns = {
        **asdict(slot),
        **{name: value for name, value in vars(description).items() if name != "tags"},
        **keys,
        "size_bytes": sum(file.stat().st_size for file in files.values()),
        "recipe": recipe.fingerprint,
        "input_rank": [float(part) for part in recipe.input_rank],
        "parameters": {**description.tags, **recipe.parameters},
    }
    upload(engine, store, files)
    with Session(engine) as session, session.begin():
        take_turn(session, f"{slot.domain} {slot.algorithm} {label} {slot.time.timestamp()}")
        claim(session, files)
        versions = _versions(session, slot)
        if _improves_on(session, versions, recipe, description, may_supersede):
            return _add_version(session, versions, columns, recipe)
        discard(store, files)
    return None


def series_label(of: Slot | Product) -> str:
    """What names a series within its algorithm: `rate` or `3h`, or else such as `chance` or `rain_1h_lead60m`."""
    period, lead = of.period_hours and f"{of.period_hours}h", of.lead_minutes and f"lead{of.lead_minutes}m"
    if of.variable == RAIN and not lead:
        return period or "rate"
    return "_".join(part for part in (of.variable, period, lead) if part)


def in_slot(of: Slot | Product) -> list[ColumnElement[bool]]:
    """The conditions on `AnyProduct` that select its versions."""
    return [getattr(AnyProduct, name) == getattr(of, name) for name in SLOT_COLUMNS]


def _versions(session: Session, slot: Slot) -> list[Product]:
    return list(session.scalars(select(AnyProduct).where(*in_slot(slot)).order_by(AnyProduct.version)))


def _improves_on(
    session: Session,
    versions: list[Product],
    recipe: Recipe,
    description: Description | None,
    may_supersede: Rule,
) -> bool:
    if not versions or versions[-1].removed_at is not None:
        return True
    current = versions[-1]
    if current.recipe == recipe.fingerprint:
        return False
    # Inputs that were replaced do not come back. Settings that are changed back do, and so does a bucket's
    # file that is put back under its key.
    same_settings = json.loads(json.dumps(recipe.parameters)).items() <= current.parameters.items()
    if same_settings and any(version.recipe == recipe.fingerprint for version in versions):
        held = _checksums(session, current)
        in_buckets = (source for source in recipe.sources if source.uri.startswith("s3://"))
        if all(held.get(source.uri, source.sha256) == source.sha256 for source in in_buckets):
            return False
    return may_supersede(current, recipe, description)


def _checksums(session: Session, product: Product) -> dict[str, str]:
    """Of its input files, by URI."""
    query = select(SourceFile).join(LineageEdge).where(LineageEdge.product_id == product.id)
    return {file.uri: file.sha256 for file in session.scalars(query)}


def _add_version(session: Session, versions: list[Product], columns: dict[str, Any], recipe: Recipe) -> int:
    for current in versions[-1:]:
        session.execute(
            update(ALL_PRODUCTS).filter_by(id=current.id).values(superseded_at=func.clock_timestamp())
        )
    row = insert(ALL_PRODUCTS).values(**columns, version=versions[-1].version + 1 if versions else 1)
    product_id = session.scalars(row.returning(ALL_PRODUCTS.c.id)).one()
    file_ids = record_sources(session.connection(), recipe.sources)
    for role, sha256 in sorted({(source.role, source.sha256) for source in recipe.sources}):
        session.add(LineageEdge(product_id=product_id, role=role, source_file_id=file_ids[sha256]))
    for parent_id in recipe.parent_ids:
        session.add(LineageEdge(product_id=product_id, role="part", parent_product_id=parent_id))
    if recipe.calibration_id is not None:
        session.add(
            LineageEdge(product_id=product_id, role="calibration", calibration_id=recipe.calibration_id)
        )
    return product_id


def record_sources(connection: Connection, sources: Iterable[Source]) -> dict[str, int]:
    """Each file's id by its checksum, whether it is new or known."""
    files = {source.sha256: source for source in sources}
    # In one order, so that two runs that share files cannot deadlock.
    for _, source in sorted(files.items()):
        columns = {name: value for name, value in asdict(source).items() if name != "role"}
        connection.execute(insert(SourceFile).values(columns).on_conflict_do_nothing())
    known = connection.execute(select(SourceFile.sha256, SourceFile.id).where(SourceFile.sha256.in_(files)))
    return {row.sha256: row.id for row in known}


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
