from datetime import UTC, datetime

import pytest

from db.calibrations import list_calibrations
from db.products.queries import lineage
from db.settings.configuration import Domain
from flows.calibration.matching import match_inputs
from flows.calibration.scheduled import choose_calibration, update_calibrations, update_matches
from flows.rates.fetching import LagsInUse, worth_fetching
from flows.rates.live import update_rates
from flows.sources.archive import ScanFile
from tests.flows.test_calibration import put, rows  # noqa: F401
from tests.storm_files import BOX
from tests.weather import recent_slots

SETTINGS = f"""
[domains.east]
box = {BOX}
algorithms = ['he', 'regional', 'timelag']
recalibrate = {{he = 'daily'}}
totals = false
[matching]
wait_minutes = 0
[schedule]
catch_up_hours = 0.36
"""


def test_three_methods_match_calibrate_and_publish_with_earlier_scans(live, noaa, put, catalogue):  # noqa: F811
    live.configure(SETTINGS)
    newest, late, *older = recent_slots(7)
    bands = ("C08", "C13")
    for number, slot in enumerate(reversed(older[:4])):
        put(slot, number / 6, bands=bands, radar=1.0 if number else None)
    assert not live.run(update_matches, "east").failed
    assert not live.run(update_calibrations, "east", True).failed
    for name in ("he", "regional", "timelag"):
        assert not live.run(
            choose_calibration, "pin", list_calibrations(catalogue, "east", name, 9)[0].id
        ).failed
    assert ("earlier imagery",) in rows(catalogue, "SELECT role FROM calibration_lineage")

    put(newest, 5 / 6, bands=bands, radar=None)
    assert not live.run(update_rates, "east").failed
    first = {name: live.products(algorithm=name) for name in ("he", "regional", "timelag")}
    assert all(rate.max_value > 1 and lineage(catalogue, rate).calibration for [rate] in first.values())

    window = put(late, 4 / 6, bands=bands, radar=None)["C13"]
    assert not live.run(update_rates, "east").failed
    [renewed] = (each for each in live.products(algorithm="timelag") if each.time == newest)
    assert renewed.version == 2 and renewed.parameters["earlier_times"].startswith(f"{late:%Y-%m-%dT%H:%M}")
    assert ("earlier imagery", window) in [
        (role, file.uri) for role, file in lineage(catalogue, renewed).sources
    ]
    assert not live.run(update_rates, "east").published


def test_no_earlier_scan_is_fetched_without_a_calibration():
    assert LagsInUse(["he", "ae", "timelag"]).under({}) == []


def test_a_scan_is_matched_again_when_its_methods_change():
    assert (
        match_inputs(["scampr"], ["a"])
        != match_inputs(["scampr", "he"], ["a"])
        == match_inputs(["he", "scampr"], ["a"])
    )


@pytest.mark.parametrize(
    ("domain", "hour", "is_fetched"),
    [
        ({"box": BOX}, 16, True),
        ({"box": BOX}, 4, False),
        ({}, 16, False),
        ({"sector": "conus"}, 16, True),
        ({"sector": "conus"}, 6, False),
    ],
)
def test_the_visible_band_is_fetched_only_by_day_and_never_for_a_whole_disk(domain, hour, is_fetched):
    times = dict.fromkeys(("start", "end", "created"), datetime(2025, 9, 15, hour, tzinfo=UTC))
    files = [ScanFile(uri=band, size_bytes=1, satellite=19, band=band, **times) for band in ("C13", "C02")]
    assert worth_fetching(files, Domain(**domain), ()) == files[: 1 + is_fetched]
