import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import text
from sqlalchemy.exc import DataError

from db.scores import record_comparisons
from deploy.stack.databases import Catalogue, analyst_url
from deploy.stack.home import Home
from hecore.validation.scores import Tally, pooled, scores_of
from tests.catalogue_rows import publish_stand_in
from tests.server_fixtures import run_sql
from tests.tally_rows import JULY, JUNE, comparison, rows, scored_at_once, tally

VIEWS = ("product_lineage", "product_latency", "validation_scores", "validation_boxes", "validation_lineage")


def june(catalogue, bbox="NULL"):
    return rows(catalogue, f"SELECT * FROM pooled_scores(:start, :end, {bbox})", start=JUNE, end=JULY)


def test_a_month_pooled_in_sql_equals_that_month_scored_at_once(catalogue):
    random = np.random.default_rng(5)
    pairs, scored = [], []
    for day in range(-1, 31):
        tallies = []
        for west in (-100, -90):
            size = random.integers(100, 6000)
            e = random.gamma(2, random.uniform(2, 7), size) * (random.random(size) < 0.7)
            r = e * random.lognormal(0, 0.8, size) * (random.random(size) < 0.8) + random.gamma(0.2, 2, size)
            tallies.append(tally(e, r, west))
            if 0 <= day < 30:
                pairs.append((e, r))
        scored.append((comparison(JUNE + timedelta(days=day)), tallies))
    record_comparisons(catalogue, scored)
    within = [Tally(**each) for _, tallies in scored[1:-1] for each in tallies]

    (found,) = june(catalogue)
    for expected in (
        scored_at_once(*map(np.concatenate, zip(*pairs, strict=True))),
        scores_of(pooled(within)),
    ):
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    for view, raw in (
        ("validation_scores WHERE true", pairs[:2]),
        ("validation_boxes WHERE west = -90", pairs[1:2]),
    ):
        (found,) = rows(catalogue, f"SELECT * FROM {view} AND day = '2025-06-01'")
        expected = scored_at_once(*map(np.concatenate, zip(*raw, strict=True)))
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_precision_holds_over_more_histograms_than_are_kept_apart(catalogue):
    # Bins 0 to 999 hold 10 pixels each: the 6800th of 10000 pixels is the last in bin 679.
    query = """SELECT pooled_precision(ARRAY[b / 5, 500 + b / 5]::bigint[], '{2,2}') FROM generate_series(0, 2499) b"""
    assert rows(catalogue, query) == [{"pooled_precision": 67.95}]


def test_the_verdict_at_its_limits(catalogue):
    errors = {
        "49 pixels": ([0] * 49, None),
        "accuracy of 6": ([6] * 50, True),
        "accuracy over 6": ([-6.125] * 50, False),
        "51 of 75 under 9": ([8.99, -8.99, 0] * 17 + [20, -20] * 12, True),
        "50 of 75 under 9": ([8.99, -8.99] * 25 + [9.01] * 25, False),
    }
    scored = [
        (comparison(algorithm=name), [tally([10] * len(each), 10 - 2 * np.array(each))])
        for name, (each, _) in errors.items()
    ]
    record_comparisons(catalogue, scored)
    verdicts = {row["algorithm"]: row["meets_spec"] for row in june(catalogue)}
    assert verdicts == {name: verdict for name, (_, verdict) in errors.items()}


def test_undefined_scores_are_null(catalogue):
    fields = {"dry": ([0, 0], [0, 0]), "empty": ([], []), "steady": ([0.7] * 999, np.arange(999))}
    record_comparisons(
        catalogue, [(comparison(algorithm=name), [tally(*each)]) for name, each in fields.items()]
    )
    found = {row["algorithm"]: row for row in june(catalogue)}
    defined = {name: {k for k, v in row.items() if isinstance(v, float)} for name, row in found.items()}
    assert (defined["dry"], defined["empty"]) == ({"bias", "mae", "rmse"}, set())
    assert found["steady"]["correlation"] is None


def test_simulated_and_real_rates_and_totals_and_domains_stay_apart(catalogue):
    kinds = [{}, {"simulated": False}, {"period_hours": 1}, {"domain": "west"}, {"reference": "dpr"}]
    scored = [
        (comparison(JUNE + timedelta(hours=i), **kind), [tally([1], [1])]) for i, kind in enumerate(kinds)
    ]
    record_comparisons(catalogue, scored)
    for found in (june(catalogue), *(rows(catalogue, f"TABLE validation_{v}") for v in ("scores", "boxes"))):
        assert [row["n"] for row in found] == [1] * 5


def test_days_are_utc_in_any_session(catalogue, store, tmp_path):
    product_id = publish_stand_in(catalogue, store, tmp_path, JUNE)
    record_comparisons(catalogue, [(comparison(product_id=product_id), [tally([1], [1])])])
    with catalogue.connect() as connection:
        connection.execute(text("SET timezone = 'Pacific/Honolulu'"))
        for view in VIEWS:
            assert connection.scalar(text(f"SELECT day FROM {view}")) == date(2025, 6, 1)
        assert (
            connection.scalar(text("SELECT n FROM pooled_scores('2025-05-31 14:00', '2025-05-31 14:01')"))
            == 1
        )


def test_a_bbox_takes_exactly_its_boxes(catalogue):
    corners = [(170, -10), (-180, -10), (-170, -10), (160, -10), (170, 0)]
    tallies = [tally([1] * 2**i, [1] * 2**i, *corner) for i, corner in enumerate(corners)]
    record_comparisons(catalogue, [(comparison(), tallies)])
    for bbox, n in {
        "'170,-10,-170,0'": 3,
        "'170, -10, 190.0, 0'": 3,
        "ARRAY[-190, -10, -170, 0]": 3,
        "'160,-10,180,10'": 25,
        "'-170,-90,170,90'": 12,
        "'0,-90,360,90'": 31,
        "NULL": 31,
    }.items():
        assert [row["n"] for row in june(catalogue, bbox)] == [n], bbox


def test_a_region_or_period_that_cannot_be_pooled_is_refused(catalogue):
    for bbox, words in {
        "'-95,31,-80,40'": "around it are '-100,30,-80,40'",
        "ARRAY[175.5, -5, -175, 5]": "around it are '170,-10,-170,10'",
        "'15,0,12,10'": "around it are '-180,0,180,10'",
        "'30,-100,40,-80'": "the order is",
        "'10,0,10,10'": "empty",
        "'10,0,20'": "not west,south,east,north",
        "'Texas'": "not west,south,east,north",
        "''": "not west,south,east,north",
    }.items():
        with pytest.raises(DataError, match=words):
            june(catalogue, bbox)
    with pytest.raises(DataError, match="end is not included"):
        rows(catalogue, "SELECT * FROM pooled_scores('2025-06-01', '2025-06-01')")


def test_every_column_has_a_comment(catalogue):
    for view in (*VIEWS, "pooled_score"):
        query = (
            f"SELECT col_description(attrelid, attnum) FROM pg_attribute WHERE attrelid = '{view}'::regclass"
        )
        comments = rows(catalogue, query)
        assert comments and all(row["col_description"] for row in comments), view


def test_a_filter_by_day_reaches_an_index_in_every_view(catalogue):
    with catalogue.connect() as connection:
        connection.execute(text("SET enable_seqscan = off"))
        for view in (*VIEWS, "all_tallies"):
            query = f"EXPLAIN SELECT * FROM {view} WHERE day BETWEEN '2025-06-01' AND '2025-06-02'"
            plan = "\n".join(connection.scalars(text(query)))
            assert re.search("Index Cond: .*2025-06-01", plan), plan


def test_each_query_of_the_manual_gives_the_analyst_rows(catalogue, store, tmp_path):
    time = datetime.now(UTC) - timedelta(hours=1)
    product_id = publish_stand_in(catalogue, store, tmp_path, time)
    kinds = [{"product_id": product_id}, {"algorithm": "noaa"}, {"period_hours": 1}]
    record_comparisons(
        catalogue, [(comparison(time, **kind), [tally([10] * 60, range(60))]) for kind in kinds]
    )
    home = Home(tmp_path)
    home.prepare()
    analyst = analyst_url(Catalogue(catalogue.url.set(drivername="postgresql"), embedded=False), home)
    queries = re.findall(
        r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs/sql.md").read_text("utf-8"), re.S
    )
    assert len(queries) == 10
    for query in queries:
        assert run_sql(analyst, query), query
