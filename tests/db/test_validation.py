from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy.exc import IntegrityError

from db.products.retention import remove_expired
from db.scores import record_comparisons, recorded_inputs
from db.settings.configuration import Retention
from tests.catalogue_rows import publish_stand_in
from tests.tally_rows import JULY, JUNE, RADAR, comparison, rows, tally

ONE_PAIR = [tally([3], [1])]


def test_scoring_again_replaces_the_boxes_the_files_and_the_fingerprint(catalogue):
    record_comparisons(catalogue, [(comparison(), [tally([9], [1]), tally([9], [1], west=0)])])
    other = replace(RADAR, uri="s3://bucket/again", sha256="b" * 64)
    record_comparisons(catalogue, [(comparison(inputs="second", sources=(other, other)), ONE_PAIR)])
    assert rows(catalogue, "SELECT n, bias, standing FROM validation_scores") == [
        {"n": 1, "bias": 2, "standing": "measurement"}
    ]
    assert rows(catalogue, "SELECT uri FROM validation_lineage") == [{"uri": other.uri}]
    assert recorded_inputs(catalogue, "east", JUNE, JUNE) == {("he", "mrms", "", 0, JUNE): "second"}
    assert recorded_inputs(catalogue, "west", JUNE, JULY) == {}
    assert recorded_inputs(catalogue, "east", JUNE + timedelta(seconds=1), JULY) == {}


def test_the_parts_of_a_reference_add_up(catalogue):
    record_comparisons(catalogue, [(comparison(part=part), ONE_PAIR) for part in ("CONUS", "CARIB")])
    assert rows(catalogue, "SELECT n FROM validation_scores") == [{"n": 2}]


def test_nothing_to_score_is_remembered_and_shows_in_no_view(catalogue):
    for scored in ([], [(comparison(), ONE_PAIR)], [(comparison(inputs="empty"), [])]):
        record_comparisons(catalogue, scored)
    assert list(recorded_inputs(catalogue, "east", JUNE, JULY).values()) == ["empty"]
    for view in ("validation_scores", "validation_boxes", "validation_lineage"):
        assert rows(catalogue, f"TABLE {view}") == []


def test_runs_at_once_in_opposite_orders_count_once(catalogue):
    scored = [
        (comparison(JUNE + timedelta(hours=hour), sources=(replace(RADAR, sha256=str(hour)),)), ONE_PAIR)
        for hour in range(10)
    ]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(record_comparisons, [catalogue] * 6, [scored, scored[::-1]] * 3))
    assert rows(catalogue, "SELECT n FROM validation_scores") == [{"n": 10}]


@pytest.mark.parametrize(
    "fault",
    [{"sum_product": float("nan")}, {"fraction_norms": (1, float("nan"), 1)}, {"west": 180}, {"hits": (1,)}],
)
def test_a_bad_tally_leaves_all_as_it_was(catalogue, fault):
    record_comparisons(catalogue, [(comparison(), ONE_PAIR)])
    with pytest.raises(IntegrityError):
        record_comparisons(catalogue, [(comparison(), []), (comparison(JULY), [ONE_PAIR[0] | fault])])
    assert rows(catalogue, "SELECT n FROM validation_scores") == [{"n": 1}]


def test_a_score_names_its_product_and_files_after_they_are_superseded_and_deleted(
    catalogue, store, tmp_path
):
    first = publish_stand_in(catalogue, store, tmp_path, JUNE)
    peer = comparison(
        algorithm="noaa", sources=(RADAR, replace(RADAR, role="estimate", uri="peer", sha256="c"))
    )
    record_comparisons(catalogue, [(comparison(product_id=first), ONE_PAIR), (peer, ONE_PAIR)])
    publish_stand_in(catalogue, store, tmp_path, JUNE)
    remove_expired(catalogue, store, Retention(), datetime.now(UTC) + timedelta(days=9999))
    query = """SELECT algorithm, product_id, superseded_at < removed_at, role, uri
        FROM validation_lineage ORDER BY algorithm, role"""
    assert [tuple(row.values()) for row in rows(catalogue, query)] == [
        ("he", first, True, "reference", RADAR.uri),
        ("noaa", None, None, "estimate", "peer"),
        ("noaa", None, None, "reference", RADAR.uri),
    ]
    assert rows(catalogue, "SELECT n FROM validation_scores") == [{"n": 1}] * 2
