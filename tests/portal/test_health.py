from datetime import UTC, datetime, timedelta

from prometheus_client.parser import text_string_to_metric_families

from db.calibrations import record_algorithms
from tests.catalogue_rows import publish_stand_in
from tests.portal.replies import strict_json


def gauges(client):
    families = text_string_to_metric_families(client.get("/metrics").content.decode())
    return {
        sample.name: sample.value
        for family in families
        for sample in family.samples
        if sample.labels.get("algorithm", "he") == "he"
    }


def test_with_no_product_the_portal_serves_but_is_not_fresh(client, store):
    assert strict_json(client.get("/healthz"))["fresh"] is False
    assert strict_json(client.get("/healthz?fresh=true"), 503)["status"] == "late"
    assert "fresh" in strict_json(client.get("/healthz?fresh=yes"), 400)["detail"]
    assert gauges(client)["hydroest_product_late"] == 1 and "hydroest_product_age_seconds" not in gauges(
        client
    )


def test_a_recent_scan_is_fresh_with_its_age_and_latency(client, catalogue, store, tmp_path):
    record_algorithms(catalogue, {"scampr": True})  # as the run that published it would have
    publish_stand_in(catalogue, store, tmp_path, datetime.now(UTC) - timedelta(minutes=20))
    assert strict_json(client.get("/healthz?fresh=true"))["fresh"] is True
    measured = gauges(client)
    assert measured["hydroest_product_late"] == 0 and measured["hydroest_stored_bytes"] == 10
    assert (
        660 <= measured["hydroest_product_latency_seconds"] <= measured["hydroest_product_age_seconds"] - 540
    )
