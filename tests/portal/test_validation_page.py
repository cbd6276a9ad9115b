import csv
import io
from datetime import timedelta

import numpy as np
import pytest

from portal.skill.tables import COLUMNS
from tests.portal.scored import record, record_pairs
from tests.tally_rows import JUNE, rows


def sheet(client, name, **filters):
    return list(csv.DictReader(io.StringIO(client.get(f"/validation/{name}.csv", filters).text)))


def test_with_no_scores_the_page_explains_and_the_files_are_headings(client):
    assert "Nothing has been scored yet" in client.get("/validation").text
    assert all(sheet(client, name) == [] for name in COLUMNS)


def test_it_opens_on_real_radar_and_follows_a_region_to_whatever_has_data(client, catalogue):
    record(catalogue, domain="demo", simulated=True)
    record(catalogue, domain="andes", reference="imerg", standing="satellite estimate", boxes=[(-80, 0)])
    record(catalogue)

    assert sheet(client, "boxes")[0]["reference"] == "mrms"
    assert "agreement, not truth" in client.get("/validation?bbox=-75,1,-74,2&start=&reference=").text
    assert "No scores match" in client.get("/validation?domain=andes&reference=mrms").text


def test_the_table_gives_what_an_analyst_gets_from_sql(client, catalogue):
    random = np.random.default_rng(1)
    for day, algorithm in enumerate(["he", "he", "noaa"]):
        record_pairs(
            catalogue, *random.gamma(2, 4, (2, 3000)), JUNE - timedelta(days=day), algorithm=algorithm
        )

    found = sheet(client, "requirement", threshold=5)

    assert [row["kind"] for row in found] == ["scored here"] * 2 + ["requirement"] + ["published"] * 4
    expected = rows(catalogue, "SELECT * FROM pooled_scores('-infinity', 'infinity') ORDER BY algorithm")
    for row, scores in zip(found, expected, strict=False):
        assert float(row["pod"]) == pytest.approx(scores["pod_5"])
        for name in ("n", "rmse", "correlation", "accuracy_10", "precision_10"):
            assert float(row[name]) == pytest.approx(scores[name])
    assert "not all scored on the same pairs" in client.get("/validation").text


def test_each_box_and_algorithm_has_the_percentile_of_its_own_errors(client, catalogue):
    for hour, (algorithm, west, error) in enumerate([("ae", -90, 8), ("he", -100, 2), ("he", -90, 6)]):
        references = np.full(60, 10 + error + 0.04)
        time = JUNE + timedelta(hours=hour)
        record_pairs(catalogue, np.full(60, 10), references, time, [(west, 30)], algorithm=algorithm)
    record(catalogue, JUNE - timedelta(hours=1), boxes=[(-80, 30)])

    # The stand-in search halves each error, and a percentile is the middle of its bin.
    assert [row["precision_10"] for row in sheet(client, "boxes", algorithm="he")] == ["1.05", "3.05", ""]
    found = [(row["precision_10"], row["precision_10_direct"]) for row in sheet(client, "requirement")]
    assert found[:2] == [("3.05", "6.05"), ("4.05", "8.05")]


def test_a_step_with_no_pairs_is_a_gap_in_the_file_and_the_line(client, catalogue):
    for hour in (0, 1, 3, 4):
        record(catalogue, JUNE + timedelta(hours=hour))

    assert [row["pod"] for row in sheet(client, "time")] == ["0.75", "0.75", "", "0.75", "0.75"]
    first_chart = client.get("/validation").text.split('<svg class="chart"')[1]
    assert first_chart.count('class="trace series-0"') == 2

    record(catalogue, JUNE + timedelta(days=4))
    assert [(row["step"], row["n"]) for row in sheet(client, "time")][:2] == [("day", "4000"), ("day", "0")]


def test_the_scatter_keeps_estimate_and_reference_apart(client, catalogue):
    record_pairs(catalogue, [12, 12, 0], [0.3, 0.3, 150], boxes=[(170, 0), (-180, 0)])

    counts = {
        (row["estimate_from"], row["reference_from"]): row["n"]
        for row in sheet(client, "scatter")
        if row["n"] != "0"
    }

    assert counts == {("10.0", "0.2"): "4", ("0.0", "100.0"): "2"}
    assert [row["small_sample"] for row in sheet(client, "boxes")] == ["true", "true"]
    assert "Map of 0° to 10°N, 170°E to 170°W" in client.get("/validation").text


def test_a_dry_period_has_no_scores_and_no_zeros_for_them(client, catalogue):
    record(catalogue, hits=0, misses=0, false_alarms=0)

    assert "Too little rain to judge by" in client.get("/validation").text
    assert {row["pod"] for row in sheet(client, "performance")} == {""}


def test_published_figures_stand_only_beside_real_rates(client, catalogue):
    record(catalogue)
    record(catalogue, period_hours=1)
    record(catalogue, domain="demo", simulated=True)

    for query, is_shown in [("", True), ("period_hours=1", False), ("simulated=true", False)]:
        for address in ("/validation", "/validation/requirement.csv"):
            assert ("6.84" in client.get(f"{address}?{query}").text) is is_shown
    assert "simulated" in client.get("/validation/time.csv?domain=demo")["Content-Disposition"]


def test_names_stay_text(client, catalogue):
    record(catalogue, domain="=1+1", algorithm="<b>x", reference='"><i>')

    page = client.get("/validation").text

    assert "&lt;b&gt;x" in page and "<b>" not in page and "<i>" not in page
    assert sheet(client, "time")[0]["domain"] == "'=1+1"


def test_a_wrong_filter_is_named(client):
    wrong = ["threshold=2", "start=soon", "bbox=1", "simulated=maybe", "period_hours=-1", "colour=red"]
    for query in [*wrong, "end=2025-01-01&start=2025-02-01", "end=2025-01-01&start=2005-01-01"]:
        reply = client.get(f"/validation?{query}")
        assert reply.status_code == 400 and f"{query.split('=')[0]}: " in reply.text
    assert client.get("/validation/other.csv").status_code == 404
