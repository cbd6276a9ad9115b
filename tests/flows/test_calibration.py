import json
from datetime import UTC, datetime
from pathlib import Path

import httpx
import numpy as np
import pytest
import rasterio
from PIL import Image
from sqlalchemy import text

from db.calibrations import list_calibrations
from db.products.queries import lineage
from db.status import read_status
from flows.calibration import fitting
from flows.calibration.scheduled import choose_calibration, update_calibrations, update_matches
from flows.rates.backfill import backfill
from flows.rates.ingest import ingest_folder
from flows.rates.live import update_rates
from flows.sources.settings import load_configuration
from hecore.quality import Quality
from tests.command_line import assert_refused, run_hydroest
from tests.storm_files import BOX, mirs_file, radar_file, scan_files
from tests.weather import HOUR, MINUTE, recent_slots

SETTINGS = f"""
[domains.east]
box = {BOX}
algorithms = ['scampr']
totals = false
[matching]
wait_minutes = 0
[schedule]
catch_up_hours = 0.6
"""


def status(catalogue):
    return read_status(catalogue, load_configuration(), datetime.now(UTC))


def rows(catalogue, query):
    with catalogue.connect() as connection:
        return connection.execute(text(query)).all()


def flags(store, product):
    with rasterio.open(store.gdal_path(product.quality_key)) as cog:
        return cog.read(1)


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch):
    """They take longer than these small fits. The demo's test draws them."""
    monkeypatch.setattr(
        fitting, "draw_calibration", lambda _fit, _sample, png: Image.new("L", (1, 1)).save(png)
    )


@pytest.fixture
def put(noaa, tmp_path):
    def put(slot, hours, *, bands=None, radar=1.0):
        files = scan_files(tmp_path, slot, hours)
        if radar is not None:
            noaa.put_mrms(radar_file(tmp_path, slot, hours, radar), region="CARIB")
        return {band: noaa.put_scan(file) for band, file in files.items() if not bands or band in bands}

    return put


def test_a_new_installation_calibrates_itself_and_an_operator_can_overrule_it(
    live, noaa, put, catalogue, store, tmp_path, prefect_api_url
):
    live.configure(SETTINGS)
    newest, *_, third, second, first = recent_slots(7)
    put(newest, 1.0, bands=("C08", "C10", "C11", "C14"), radar=None)
    assert "before its first calibration" in live.run(update_rates, "east").skipped[0] and not live.products()
    assert not any("C08" in request.target for request in noaa.requests)
    live.run(update_matches, "east")
    assert any(
        "awaits a calibration" in line and "0 of the 500" in line for line in status(catalogue).problems
    )
    assert not status(catalogue).products[0].late

    put(first, 0.0), put(second, 0.2)
    granule = noaa.put_mirs(mirs_file(tmp_path, first, 0.0))
    noaa.put_mirs(mirs_file(tmp_path, second, 0.2, lon_deg=100))
    report = live.run(update_matches, "east")
    assert (len(report.matched), len(report.calibrated), report.failed) == (2, 1, [])
    assert not live.run(update_matches, "east").matched
    [started] = list_calibrations(catalogue, "east", "scampr", 9)
    assert started.promoted and second < started.valid_from < third
    artifacts = httpx.post(f"{prefect_api_url}/artifacts/latest/filter").json()
    assert any(
        each["key"].startswith("calibration-east-scampr") and "it rains where" in each["data"]
        for each in artifacts
    )

    live.run(update_rates, "east")
    [short_of_a_band] = live.products()
    assert lineage(catalogue, short_of_a_band).calibration.id == started.id
    put(newest, 1.0, radar=None)
    live.run(update_rates, "east")
    [rate] = live.products()
    assert rate.version == 2 and rate.max_value > 5 and rate.parameters["calibration"] == started.content_id
    assert not (flags(store, rate) & Quality.FEWER_INPUTS).any()
    behind = rows(
        catalogue,
        f"""SELECT c.uri FROM product_lineage p JOIN calibration_lineage c USING (calibration_id)
        WHERE product_id = {rate.id} AND c.role = 'reference'""",
    )
    assert len(behind) == 3 and (granule,) in behind

    assert not live.run(update_calibrations, "east", True).calibrated
    put(third, 0.4, radar=3.0)
    live.run(update_matches, "east")
    assert len(live.run(update_calibrations, "east", True).calibrated) == 1
    wetter = list_calibrations(catalogue, "east", "scampr", 9)[0]
    assert not live.run(update_rates, "east").published

    assert "pinned" in run_hydroest("calibrations", "pin", wetter.id).stdout
    live.run(update_rates, "east")
    assert live.products()[0].mean_value > 1.2 * rate.mean_value
    listed = json.loads(run_hydroest("calibrations", "list", "--json").stdout)
    assert [(each["id"], each["state"]) for each in listed] == [
        (wetter.id, "pinned"),
        (started.id, "replaced"),
    ]
    assert_refused(run_hydroest("calibrations", "rollback", "east", "scampr"), "pinned")
    assert not live.run(choose_calibration, "unpin", wetter.id).failed
    live.run(update_rates, "east")
    assert live.products()[0].mean_value == rate.mean_value and live.products()[0].version == 4

    Path(store.gdal_path(started.store_key)).write_text("{")
    put(newest - 10 * MINUTE, 0.8, radar=None)
    assert started.store_key in live.run(update_rates, "east").failed[0] and len(live.products()) == 1
    assert len(live.run(update_matches, "east").calibrated) == 1
    assert not live.run(update_rates, "east").failed and len(live.products()) == 2


def test_a_damaged_band_costs_only_itself_and_a_backfill_calibrates_on_what_came_before(
    live, noaa, put, catalogue, store, tmp_path
):
    start = datetime(2024, 9, 26, 18, 0, 20, tzinfo=UTC)
    live.configure(SETTINGS.replace("['scampr']", "['scampr', 'he']\nsatellite = 19"))
    for back in (2, 1):
        put(start - back * HOUR, 1 - back / 4)
    uris = put(start, 1.0)
    noaa.put(uris["C08"], b"not a file of NetCDF")
    report = live.run(backfill, start - MINUTE, start + MINUTE)
    assert len(report.failed) == 1 and uris["C08"] in report.failed[0]
    [rate], [he] = (live.products(algorithm=name) for name in ("scampr", "he"))
    assert he.parameters["band"] == "C13" and he.id < rate.id
    assert (flags(store, rate) & Quality.FEWER_INPUTS).any() and rate.max_value > 5
    assert rows(catalogue, "SELECT max(time) FROM calibration_lineage") == [(start - HOUR,)]


def test_ingest_gives_each_scan_a_calibration_from_before_it_or_the_one_that_is_named(
    live, catalogue, store, tmp_path
):
    folder, start = tmp_path / "files", datetime(2025, 9, 15, 18, 0, 20, tzinfo=UTC)
    for step in range(3):
        scan_files(folder, start + step * 10 * MINUTE, step / 6, sector="M1")
        radar_file(folder, start + step * 10 * MINUTE, step / 6)
    assert not live.run(ingest_folder, folder, ["scampr"]).failed
    [rate] = live.products()
    used = lineage(catalogue, rate).calibration
    assert rate.time == start + 20 * MINUTE and len(used.match_ids) == 2
    [(hss,)] = rows(catalogue, "SELECT hss FROM validation_scores WHERE algorithm = 'scampr'")
    assert hss > 0.3
    again = live.run(ingest_folder, folder, ["scampr"])
    assert not (again.published or again.matched or again.calibrated)

    assert run_hydroest("calibrations", "export", used.id, "--out", tmp_path / "own.json").returncode == 0
    assert len(live.run(ingest_folder, folder, ["scampr"], None, [tmp_path / "own.json"]).published) == 2
    assert np.all([product.parameters["calibration"] == used.content_id for product in live.products()])
