"""Whatever is done to the tallies, every pooled score is that of the raw pairs scored at once in numpy."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from threading import Barrier

import numpy as np
import pytest
from sqlalchemy import event, insert, text

from db.backup.archive import checked_archive
from db.backup.backups import restore, save
from db.schema import ensure_reader, migrate
from db.scores import (
    Selection,
    fold_old_tallies,
    headline_scores,
    joint_counts,
    pool,
    record_comparisons,
    scored_series,
)
from db.tables import Base, TallyRow
from hecore.validation.scores import JOINT_EDGES
from tests import server_fixtures
from tests.tally_rows import JULY, JUNE, comparison, rows, scored_at_once, tally

own_catalogue = server_fixtures.catalogue

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
WESTS = (-100, -90, 170)
TIMES = [JUNE + 5 * HOUR * step for step in range(15)] + [JUNE + DAY]
# Whole days; both ends within days; within one day; from a map's own time, up to another's.
PERIODS = [
    (JUNE, JULY),
    (JUNE + 7 * HOUR, JUNE + 2 * DAY + 9 * HOUR),
    (JUNE + DAY + HOUR / 2, JUNE + DAY + 17 * HOUR),
    (JUNE + 10 * HOUR, JUNE + DAY),
]
REGIONS = {None: WESTS, "170,30,-90,40": (170, -100)}


def joint(e, r):
    return np.histogram2d(e, r, [[*JOINT_EDGES, np.inf]] * 2)[0].astype(int)


class Record:
    """The raw pairs behind what the catalogue should now hold, by time and box."""

    def __init__(self, engine):
        self.engine, self.pairs, self.random = engine, {}, np.random.default_rng(3)

    def draw(self, time):
        """Some maps miss a box, and each has one with no pair."""
        self.pairs[time] = {}
        for west in [west for west in WESTS if west == -100 or self.random.random() < 0.7]:
            e = self.random.gamma(2, 5, 400) * (self.random.random(400) < 0.7)
            self.pairs[time][west] = (
                e,
                e * self.random.lognormal(0, 0.8, 400) + self.random.gamma(0.2, 2, 400),
            )
        scored = [
            tally(e, r, west) | {"joint_counts": joint(e, r).ravel()}
            for west, (e, r) in self.pairs[time].items()
        ]
        return comparison(time), [*scored, tally([], [], 0)]

    def score(self, *times, **options):
        record_comparisons(self.engine, [self.draw(time) for time in times], **options)

    def within(self, start, end, wests=WESTS):
        return {
            (time, west): pairs
            for time, boxes in self.pairs.items()
            for west, pairs in boxes.items()
            if start <= time < end and west in wests
        }

    def assert_scores(self, found, *period):
        expected = scored_at_once(*np.concatenate(list(self.within(*period).values()), axis=1))
        names = expected.keys() & found.keys()
        assert len(names) >= 4
        assert {name: found[name] for name in names} == pytest.approx(
            {n: expected[n] for n in names}, rel=1e-9
        )

    def check_sql(self):
        for bbox, wests in REGIONS.items():
            for start, end in PERIODS:
                query = "SELECT * FROM pooled_scores(:start, :end, CAST(:bbox AS text))"
                (found,) = rows(self.engine, query, start=start, end=end, bbox=bbox)
                self.assert_scores(found, start, end, wests)
        days = rows(self.engine, "SELECT *, day::timestamptz AS start FROM validation_scores")
        boxes = rows(self.engine, "SELECT *, day::timestamptz AS start FROM validation_boxes WHERE n > 0")
        assert {row["day"] for row in days} == {time.date() for time in self.pairs}
        assert len(boxes) == len({(time.date(), west) for time, west in self.within(JUNE, JULY)})
        for row in days + boxes:
            self.assert_scores(
                row, row["start"], row["start"] + DAY, [row["west"]] if "west" in row else WESTS
            )

    def check(self):
        self.check_sql()
        for bbox, wests in REGIONS.items():
            for start, end in PERIODS:
                selection = Selection("east", 0, start, end, "he", "mrms", True, bbox)
                within = self.within(start, end, wests)
                times, corners = {time for time, _ in within}, {(west, 30) for _, west in within}
                (headline,) = headline_scores(self.engine, selection)
                names = ["n", "rmse", "csi", "precision_10", "maps", "first", "last", "boxes"]
                for found in (headline, *pool(self.engine, selection, names)):
                    self.assert_scores(found, start, end, wests)
                    assert (found["maps"], found["first"], found["last"]) == (
                        len(times),
                        min(times),
                        max(times),
                    )
                    assert found["boxes"] == sorted(corners)
                assert (
                    joint_counts(self.engine, selection, 15)
                    == sum(joint(*p) for p in within.values()).tolist()
                )
        hours = pool(self.engine, Selection("east", 0, JUNE, JULY), ["n", "bias", "mae", "hss"], "hour")
        assert [row["step"] for row in hours] == sorted(self.pairs)
        for row in hours:
            self.assert_scores(row, row["step"], row["step"] + HOUR)
        (series,) = scored_series(self.engine)
        assert (series.first, series.last) == (min(self.pairs), max(self.pairs))


@pytest.fixture
def record(catalogue):
    record = Record(catalogue)
    record.score(*TIMES)
    return record


def run(engine, statement, **parameters):
    with engine.begin() as connection:
        connection.execute(text(statement), parameters)


def fold_all(engine):
    return fold_old_tallies(engine, datetime.now(UTC))


def test_the_scores_of_the_first_release_outlast_the_migration_and_a_reader_sees_them(own_catalogue):
    run(own_catalogue, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
    migrate(own_catalogue, "5")
    reader = f"reader_{own_catalogue.url.database}"
    ensure_reader(own_catalogue, reader, "password")
    record = Record(own_catalogue)
    with own_catalogue.begin() as connection:
        for number, (scored, tallies) in enumerate(map(record.draw, TIMES)):
            columns = {name: value for name, value in vars(scored).items() if name != "sources"}
            connection.execute(
                insert(Base.metadata.tables["comparisons"]), columns | {"id": number, "recorded_at": JULY}
            )
            plain = [{name: np.asarray(value).tolist() for name, value in each.items()} for each in tallies]
            connection.execute(
                insert(TallyRow), [columns | each | {"comparison_id": number} for each in plain]
            )
    run(own_catalogue, "CREATE VIEW mine AS SELECT day, n FROM validation_scores ORDER BY day")
    mine = rows(own_catalogue, "TABLE mine")
    record.check_sql()
    migrate(own_catalogue)
    assert fold_old_tallies(own_catalogue, JULY + DAY) == len(TIMES)
    assert rows(own_catalogue, "TABLE mine") == mine
    record.engine = own_catalogue.execution_options()
    event.listen(
        record.engine, "begin", lambda connection: connection.exec_driver_sql(f"SET LOCAL ROLE {reader}")
    )
    assert rows(record.engine, "SELECT current_user") == [{"current_user": reader}]
    record.check()


def test_folding_takes_only_old_tallies_and_keeps_every_bit(record, catalogue):
    everything = ("all_tallies ORDER BY comparison_id, west", "validation_lineage ORDER BY time")
    run(catalogue, "UPDATE comparisons SET recorded_at = time")
    before = [rows(catalogue, f"SELECT * FROM {each}") for each in everything]
    assert fold_old_tallies(catalogue, JUNE + 30 * HOUR) == 7
    assert fold_old_tallies(catalogue, JUNE + 30 * HOUR) == 0
    assert rows(catalogue, "SELECT min(time) FROM tallies") == [{"min": JUNE + 30 * HOUR}]
    assert [rows(catalogue, f"SELECT * FROM {each}") for each in everything] == before
    record.check()


@pytest.mark.parametrize("folded", [False, True])
def test_rescoring_backfilling_and_deleting_count_each_map_once(record, catalogue, folded):
    record.check()  # and so fill the cache
    if folded:
        fold_all(catalogue)
    record.score(TIMES[2], TIMES[5] + HOUR)
    record.score(TIMES[6], outdates=["mrms"])
    record_comparisons(catalogue, [(comparison(TIMES[3]), [])])
    run(catalogue, "DELETE FROM comparisons WHERE time = ANY (:times)", times=[TIMES[7], TIMES[14]])
    for time in (TIMES[3], TIMES[7], TIMES[14]):
        del record.pairs[time]
    record.check()
    run(catalogue, "TRUNCATE comparisons CASCADE")
    assert rows(catalogue, "TABLE daily_tallies") == []


def test_a_tally_that_is_moved_by_hand_leaves_one_sum_and_joins_another(record, catalogue):
    for table in ("comparisons", "tallies"):
        run(
            catalogue, f"UPDATE {table} SET time = :new WHERE time = :old", old=TIMES[1], new=TIMES[11] + HOUR
        )
    record.pairs[TIMES[11] + HOUR] = record.pairs.pop(TIMES[1])
    record.check_sql()


def test_a_day_that_is_rescored_as_dry_keeps_no_trace_of_rain(catalogue):
    wet = [(comparison(JUNE + at * HOUR), [tally([1], [0.1 * at + 0.1])]) for at in range(3)]
    record_comparisons(catalogue, wet)
    record_comparisons(catalogue, [(scored, [tally([1], [0])]) for scored, _ in wet])
    assert rows(catalogue, "SELECT n, volume_ratio FROM validation_scores") == [
        {"n": 3, "volume_ratio": None}
    ]


def test_writers_and_folding_at_once_count_each_map_once(record, catalogue):
    again = [record.draw(time) for time in TIMES[::2] + [time + HOUR for time in TIMES[:4]]]
    with ThreadPoolExecutor(4) as threads:
        jobs = []
        for at, scored in enumerate(again * 2):
            jobs.append(threads.submit(record_comparisons, catalogue, [scored], outdates=["mrms"] * (at % 2)))
            jobs += [threads.submit(fold_all, catalogue)] if at % 5 == 0 else []
    for job in jobs:
        job.result()
    record.check()


def test_a_backup_brings_back_the_sums_and_the_folded_tallies(record, catalogue, store, tmp_path):
    fold_all(catalogue)
    record.score(TIMES[2])
    with (tmp_path / "backup.zip").open("wb") as stream:
        save(catalogue, store, None, (), stream)
    run(catalogue, "DELETE FROM comparisons")
    with checked_archive(tmp_path / "backup.zip") as archive:
        restore(catalogue, store, archive, replace=True)
    record.score(TIMES[6])
    record.check()


def test_viewers_of_any_region_who_come_at_once_cause_one_computation(record, catalogue):
    statements, together, engine = [], Barrier(10), catalogue.execution_options()
    event.listen(engine, "before_cursor_execute", lambda *arguments: statements.append(arguments[2]))
    selection = Selection("east", 0, JUNE + HOUR, JULY, "he")

    def view(at):
        together.wait()
        # Each has a region of its own, and asks up to its own "now".
        own = replace(selection, bbox=f"{-100 - 10 * at},30,-90,40", end=JULY + timedelta(seconds=at))
        return headline_scores(engine, own)[0]

    with ThreadPoolExecutor(10) as threads:
        answers = list(threads.map(view, range(10)))
    record.assert_scores(answers[0], JUNE + HOUR, JULY, [-100])
    record.assert_scores(answers[9], JUNE + HOUR, JULY, [170, -100])
    # One for the sums, and one for the number of maps.
    assert sum("tallies_between" in statement for statement in statements) == 2
