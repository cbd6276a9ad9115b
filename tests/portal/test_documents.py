"""The status, about and product pages."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
from django.utils.html import strip_tags
from sqlalchemy import update

from db import ledger
from db.ledger import record_check
from db.status.runs import record_pauses
from db.tables import Product
from tests.catalogue_rows import publish_stand_in, record_stand_in_calibration
from tests.portal.products import NOON, SCAN


def words(client, address):
    reply = client.get(address)
    assert reply.status_code == 200
    return " ".join(strip_tags(re.sub("</t[dh]>", " ", reply.text)).split())


def test_a_domain_in_no_settings_shows_with_its_gaps_and_is_never_late(
    client, publish, catalogue, store, tmp_path
):
    for minute in (0, 5, 10, 30):
        publish(minute=minute, domain="michael")
    record_stand_in_calibration(catalogue, store, tmp_path, NOON, domain="michael")

    page = words(client, "/status")

    for fact in (
        "No live feed",
        "not live 2024-06-01 12:30",
        "1 gap 1 Jun 12:10 to 1 Jun 12:30",
        "Version 1, in use",
    ):
        assert fact in page
    assert "no latency to measure" in page


def test_latency_is_set_beside_the_requirement_and_lateness_follows_the_clock(
    client, catalogue, store, tmp_path
):
    for step, latency_s in enumerate((50, 266, 267, 900)):
        publish_stand_in(catalogue, store, tmp_path, time := datetime.now(UTC) - timedelta(hours=2 + step))
        with catalogue.begin() as connection:
            late = Product.end_time + timedelta(seconds=latency_s)
            connection.execute(update(Product).filter_by(time=time).values(published_at=late))

    page = words(client, "/status")

    assert "50% within 266 s, of 4 maps" in page and "120\N{EN DASH}266 s 1 266\N{EN DASH}600 s 1" in page
    assert "Some maps are late" in page


def test_a_failing_source_shows_without_its_cause(client, catalogue):
    record_check(catalogue, "gfs", None, "http://mirror.internal refused /srv/private")

    page = words(client, "/status")

    assert "GFS weather model failing" in page and "internal" not in page and "private" not in page


def test_a_pause_and_a_file_set_aside_are_named_without_the_cause(client, catalogue):
    record_pauses(catalogue, ["mrms-east"])
    for _ in range(3):
        ledger.note_outcomes(catalogue, "east", [], {"s3://private/folder/scan.nc": "internal trouble"})

    page = words(client, "/status")

    assert "The operator has paused mrms-east" in page and "east: scan.nc" in page
    assert "internal" not in page and "private" not in page


def test_about_lists_an_algorithm_that_only_the_catalogue_knows(client, publish):
    publish(algorithm="new", algorithm_title="Newcomer")

    page = words(client, "/about")

    for fact in ("no official warning", "SCaMPR", "Newcomer has maps here", "GeoNames, under CC BY 4.0"):
        assert fact in page


def test_flags_are_shares_of_the_cells_within_the_scan(client, publish):
    quality = np.repeat([128, 0, 2, 2 + 8], [5000, 2500, 2000, 500]).reshape(100, 100)

    page = words(client, f"/products/{publish(quality=quality)}")

    for fact in ("No flag 50% 2,500", "low slant 50% 2,500", "for this region 10% 500", "Another 5,000"):
        assert fact in page


def test_a_total_says_how_completely_it_was_observed(client, publish):
    quality = np.repeat([100, 99, 75, 74, 0], [4000, 2000, 1000, 1000, 2000]).reshape(100, 100)

    page = words(client, f"/products/{publish(quality=quality, period_hours=1)}")

    assert "whole period 50% 4,000" in page and "too little for a total 12% 1,000" in page


def test_a_page_names_a_local_file_and_not_its_folders(client, publish):
    scan = replace(SCAN, uri="file:///home/private/my%20scan.nc")
    product = publish(sources=(scan,), dem="/home/private/dem.tif", note="in mm/h")

    page = words(client, f"/products/{product}")

    assert "private" not in page and all(name in page for name in ("my scan.nc", "dem.tif", "in mm/h"))
    assert client.get(f"/api/products/{product}").json()["sources"][0]["uri"] == "my scan.nc"
