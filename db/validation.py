"""Write validation statistics and their lineage, so that nothing counts twice."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import ARRAY, Connection, Engine, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from db.publishing import Source, record_sources
from db.tables import SCORED_SERIES_COLUMNS, ComparisonRow, ComparisonSource, FoldedTallies, TallyRow

_REPEATED_IN_TALLIES = (*SCORED_SERIES_COLUMNS, "time")
# Ours. A run that is scoring waits for one batch at most.
_FOLDED_AT_ONCE = 200


@dataclass(frozen=True)
class Comparison:
    """One map against one reference. `period_hours` is 0 for a rate.

    Another producer's map has no `product_id`: its file is a source with the role "estimate".
    `inputs` is a fingerprint of all that went in. `part` tells apart a reference's files for one time.
    """

    domain: str
    algorithm: str
    reference: str
    standing: str
    period_hours: int
    time: datetime
    simulated: bool
    product_id: int | None
    sources: tuple[Source, ...]
    inputs: str
    flow_run_id: UUID
    code_version: str
    part: str = ""


def record_comparisons(
    engine: Engine,
    scored: Sequence[tuple[Comparison, Sequence[Mapping[str, Any]]]],
    *,
    outdates: Collection[str] = (),
) -> None:
    """In one transaction, replace what each comparison's key held. No tallies means nothing to score.

    The key is the domain, algorithm, reference, part, period and time. Whatever else was scored at these moments
    against the references that `outdates` names was on other pixels, and goes.
    """
    moments = {(each.domain, each.period_hours, each.time) for each, _ in scored}
    with engine.begin() as connection:
        # Writers take turns, since triggers add each tally to a daily sum that they share.
        connection.execute(select(func.wait_for_the_tallies()))
        for domain, period_hours, time in moments if outdates else []:
            earlier = delete(ComparisonRow).filter_by(domain=domain, period_hours=period_hours, time=time)
            connection.execute(earlier.where(ComparisonRow.reference.in_(outdates)))
        file_ids = record_sources(connection, (source for each, _ in scored for source in each.sources))
        for comparison, tallies in scored:
            owner = {"comparison_id": _claim(connection, comparison)}
            for table in (ComparisonSource, TallyRow, FoldedTallies):
                connection.execute(delete(table).filter_by(**owner))
            if edges := {(source.role, file_ids[source.sha256]) for source in comparison.sources}:
                rows = [{**owner, "role": role, "source_file_id": file_id} for role, file_id in edges]
                connection.execute(insert(ComparisonSource), rows)
            if tallies:
                shared = owner | {name: getattr(comparison, name) for name in _REPEATED_IN_TALLIES}
                # RETURNING makes this one statement, so that the triggers run once and not for each box.
                statement = insert(TallyRow).returning(TallyRow.west)
                connection.execute(statement, [shared | _as_columns(tally) for tally in tallies])


def fold_old_tallies(engine: Engine, recorded_before: datetime) -> int:
    """Pack the tallies of the comparisons made before this time. No score changes. Returns how many comparisons."""
    row = ComparisonRow
    old = select(row.id).where(row.recorded_at < recorded_before)
    with engine.connect() as connection:
        unfolded = old.where(row.id.in_(select(TallyRow.comparison_id)))
        ids = connection.scalars(unfolded.order_by(row.id)).all()
    for at in range(0, len(ids), _FOLDED_AT_ONCE):
        with engine.begin() as connection:
            connection.execute(select(func.wait_for_the_tallies()))
            # One may have been scored again meanwhile.
            batch = old.where(row.id.in_(ids[at : at + _FOLDED_AT_ONCE]))
            connection.execute(select(func.fold_tallies(func.array(batch.scalar_subquery()))))
    return len(ids)


def recorded_inputs(
    engine: Engine, domain: str, start: datetime, end: datetime
) -> dict[tuple[str, str, str, int, datetime], str]:
    """The fingerprints from `start` to `end`, both included, by algorithm, reference, part, period and time."""
    row = ComparisonRow
    query = select(row.algorithm, row.reference, row.part, row.period_hours, row.time, row.inputs).where(
        row.domain == domain, row.time.between(start, end)
    )
    with engine.connect() as connection:
        return {found[:-1]: found.inputs for found in connection.execute(query)}


def _claim(connection: Connection, comparison: Comparison) -> int:
    """Write the key's one row."""
    columns = {name: value for name, value in vars(comparison).items() if name != "sources"}
    columns["recorded_at"] = func.clock_timestamp()
    upsert = insert(ComparisonRow).values(columns).on_conflict_do_update("comparisons_once", set_=columns)
    return connection.scalars(upsert.returning(ComparisonRow.id)).one()


def _as_columns(tally: Mapping[str, Any]) -> dict[str, Any]:
    """In plain Python numbers: the driver takes no array that mixes types."""
    columns = {}
    for name, value in tally.items():
        kind = TallyRow.__table__.c[name].type
        if isinstance(kind, ARRAY):
            columns[name] = list(map(kind.item_type.python_type, value))
        else:
            columns[name] = kind.python_type(value)
    return columns
