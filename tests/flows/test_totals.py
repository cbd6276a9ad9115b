from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import rasterio
from sqlalchemy import func, update

from db.products.queries import lineage
from db.products.retention import remove_expired
from db.settings.configuration import Retention
from db.tables import Product
from flows.rates.backfill import backfill
from flows.rates.ingest import ingest_folder
from flows.rates.live import update_rates
from flows.totals import update_totals
from hecore.times import iso
from tests.command_line import assert_refused, run_hydroest
from tests.weather import HOUR, MINUTE, PLACE, scan_file

# Long enough ago that every total of these scans is due, whatever the minute.
END = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - 2 * HOUR


def value_at_place(store, key):
    with rasterio.open(store.gdal_path(key)) as cog:
        return next(cog.sample([PLACE[::-1]]))[0]


def test_totals_follow_the_rates_and_a_late_scan_renews_each_that_it_falls_in(
    live, noaa, catalogue, store, tmp_path
):
    live.configure("[schedule]\ncatch_up_hours = 8")
    slots = [END - minutes * MINUTE for minutes in (180, 150, 120, 90, 60, 30, 0)]
    for slot in slots:
        noaa.put_scan(scan_file(tmp_path, slot))
    live.run(update_rates, "east")
    assert not live.run(update_totals, "east").failed
    rate_mm_h = value_at_place(store, live.products()[0].store_key)
    [three_hours] = live.products(period_hours=3, start=END, end=END)
    assert rate_mm_h > 0.1 and value_at_place(store, three_hours.store_key) == pytest.approx(
        3 * rate_mm_h, rel=1e-3
    )
    assert value_at_place(store, three_hours.quality_key) == 100
    assert (three_hours.time, three_hours.units, three_hours.simulated) == (END, "mm", True)
    assert [parent.period_hours for _, parent in lineage(catalogue, three_hours).parents] == [1, 1, 1]
    assert not live.run(update_totals, "east").published
    # The first scan holds for 15 minutes: too little for that hour, but it makes three hours 75% observed.
    poor_hour, earlier = live.products(period_hours=1)[-1], live.products(period_hours=3)[-1]
    assert (poor_hour.valid_cells, value_at_place(store, earlier.quality_key)) == (0, 75)
    assert value_at_place(store, earlier.store_key) == pytest.approx(3 * rate_mm_h, rel=1e-3)

    noaa.put_scan(scan_file(tmp_path, END - 15 * MINUTE, kelvin=290))
    live.run(update_rates, "east")
    live.run(update_totals, "east")
    # A dry scan midway takes a triangle out: a quarter of an hour's rain.
    [renewed] = live.products(period_hours=3, start=END, end=END)
    assert value_at_place(store, renewed.store_key) == pytest.approx(2.75 * rate_mm_h, rel=1e-3)

    def remove(*conditions):
        with catalogue.begin() as connection:
            connection.execute(update(Product).where(*conditions).values(removed_at=func.now()))

    # What was evicted is not made again, from the same parts or from fewer, though they would suffice.
    remove(Product.period_hours == 3)
    assert not live.run(update_totals, "east").published
    remove(Product.period_hours == 1, Product.time == END)
    remove(Product.period_hours == 0, Product.time == END - 15 * MINUTE)
    assert not live.run(update_rates, "east").published
    assert not live.run(update_totals, "east").published

    # Rates that retention has taken do not make a poorer total replace it.
    remove_expired(catalogue, store, Retention(), datetime.now(UTC) + timedelta(days=4))
    assert not live.run(update_totals, "east").published


@pytest.mark.parametrize("was_summed", [True, False])
def test_no_new_total_is_made_without_an_hour_that_was_evicted(live, noaa, catalogue, tmp_path, was_summed):
    live.configure("[schedule]\ncatch_up_hours = 10")
    for minutes in range(120, 361, 30):
        noaa.put_scan(scan_file(tmp_path, END - minutes * MINUTE))
    live.run(update_rates, "east")
    evicted = update(Product).where(Product.time.between(END - 331 * MINUTE, END - 329 * MINUTE))
    if was_summed:
        live.run(update_totals, "east")
        evicted = update(Product).filter_by(period_hours=1, time=END - 5 * HOUR)
    with catalogue.begin() as connection:
        assert connection.execute(evicted.values(removed_at=func.now())).rowcount == 1
    for minutes in (90, 60, 30, 0):
        noaa.put_scan(scan_file(tmp_path, END - minutes * MINUTE))
    live.run(update_rates, "east")
    # Five hours of the six would be enough for a total, and it would miss that hour's rain.
    report = live.run(update_totals, "east")
    assert live.products(period_hours=3, start=END, end=END) and not live.products(
        period_hours=6, start=END, end=END
    )
    assert any(f"6-hour total {iso(END)}: 1 of its hours were removed" in line for line in report.skipped)


def test_a_lone_scan_that_was_removed_keeps_no_total_from_being_made(live, noaa, catalogue, tmp_path):
    live.configure("[schedule]\ncatch_up_hours = 10")
    for minutes in (*range(0, 271, 30), 330):
        noaa.put_scan(scan_file(tmp_path, END - minutes * MINUTE))
    live.run(update_rates, "east")
    with catalogue.begin() as connection:
        connection.execute(update(Product).where(Product.time < END - 5 * HOUR).values(removed_at=func.now()))
    live.run(update_totals, "east")
    assert live.products(period_hours=6, start=END, end=END)


def test_a_backfill_beside_removed_rates_does_not_replace_a_good_hour(live, noaa, catalogue, store, tmp_path):
    for minutes in (40, 10, 0):
        noaa.put_scan(scan_file(tmp_path, END - minutes * MINUTE))
    live.run(backfill, END - HOUR, END)
    [good] = live.products(period_hours=1)
    remove_expired(catalogue, store, Retention(), datetime.now(UTC) + timedelta(days=4))
    for minutes in range(60, 121, 15):
        noaa.put_scan(scan_file(tmp_path, END - minutes * MINUTE))
    assert not live.run(backfill, END - 2 * HOUR, END - HOUR).failed
    assert [total.id for total in live.products(period_hours=1, start=END, end=END)] == [good.id]


def test_the_real_sequence_gives_its_rates_and_their_totals(live, store, merged_infrared):
    report = live.run(ingest_folder, merged_infrared[0].parent, ["he"])
    assert not report.failed and len(live.products()) == 12
    # The scans observe 17:45 to 23:45.
    ends = {
        hours: [total.time.hour for total in live.products(period_hours=hours) if total.valid_cells]
        for hours in (1, 3, 6, 24)
    }
    assert ends == {1: [0, 23, 22, 21, 20, 19], 3: [0, 23, 22, 21, 20], 6: [1, 0, 23], 24: []}
    # Motion moves the rain, but the volume is still that of the trapezoids.
    means = [
        product.mean_value for product in reversed(live.products(end=datetime(2019, 12, 29, 21, tzinfo=UTC)))
    ]
    assert live.products(period_hours=3)[-2].mean_value == pytest.approx(
        np.trapezoid(means, dx=0.5), rel=0.03
    )


def test_a_backfill_crosses_the_handover_and_resumes(live, noaa, catalogue, tmp_path):
    midnight = datetime(2025, 4, 7, tzinfo=UTC)
    uris = [
        noaa.put_scan(
            scan_file(tmp_path, midnight + minutes * MINUTE + timedelta(seconds=20), satellite=satellite)
        )
        for minutes, satellite in ((-60, 16), (-30, 16), (0, 16), (30, 19), (60, 19))
    ]
    noaa.fail("503", uris[1])
    assert live.run(backfill, midnight - HOUR, midnight + HOUR, None, "-105.2,17.8,-104.8,18.2").failed
    noaa.heal()
    flags = (
        "--start",
        "2025-04-06T23:00Z",
        "--end",
        "2025-04-07T01:00Z",
        "--bbox",
        "-105.2,17.8,-104.8,18.2",
    )
    result = run_hydroest("backfill", *flags)
    assert result.returncode == 0 and "%" in result.stderr
    assert result.stdout.count(" rate ") == 1
    rates = live.products(domain="east-105.2w17.8n-104.8w18.2n")[::-1]
    assert [rate.parameters["platform"] for rate in rates] == ["GOES-16"] * 3 + ["GOES-19"] * 2
    assert [dict(lineage(catalogue, rate).sources)["imagery"].uri for rate in rates] == uris
    assert (rates[0].west, rates[0].north) == (-105.2, 18.2)
    assert [total.time for total in live.products(period_hours=1) if total.valid_cells] == [
        midnight + HOUR,
        midnight,
    ]


def test_a_backfill_of_an_empty_period_fails_and_says_so(live):
    assert "holds no scan" in live.run(backfill, END - HOUR, END).failed[0]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--end", "2024-01-01"), "not after the start"),
        (("--start", "1999-01-01"), "between 2017 and now"),
        (("--start", "yesterday"), "not a time"),
        (("--bbox", "20,10,40,30"), "cannot see"),
        (("--domain", "north"), "choose from east"),
    ],
)
def test_a_wrong_backfill_is_refused_before_any_server_starts(hydroest, flags, cause):
    assert_refused(hydroest("backfill", "--start", "2024-09-26", "--end", "2024-09-27", *flags), cause)
