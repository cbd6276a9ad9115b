import json
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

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
from tests import noaa_buckets, server_fixtures
from tests.command_line import assert_refused, hydroest_in_a_fixture
from tests.flows import conftest
from tests.shared_setup import sharing, stage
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


@sharing(
    *(
        server_fixtures.catalogue,
        server_fixtures.store,
        server_fixtures.prefect_environment,
        noaa_buckets.noaa,
    ),
    *(conftest.prefect_here, conftest.live, blank_plots, put),
)
class TestANewInstallation:
    """It calibrates itself, an operator overrules it, and then a calibration's file is damaged."""

    @stage
    def slots():
        newest, *_, third, second, first = recent_slots(7)
        return SimpleNamespace(first=first, second=second, third=third, newest=newest)

    @stage
    def waiting(live, noaa, put, catalogue, slots):
        """One scan, short of a band, and no reference."""
        live.configure(SETTINGS)
        put(slots.newest, 1.0, bands=("C08", "C10", "C11", "C14"), radar=None)
        report = live.run(update_rates, "east")
        rates, asked = live.products(), [request.target for request in noaa.requests]
        live.run(update_matches, "east")
        return SimpleNamespace(report=report, rates=rates, asked=asked, status=status(catalogue))

    @stage
    def calibrated(waiting, live, noaa, put, catalogue, tmp_path, slots):
        """Two scans with radar, one of them under a microwave pass."""
        put(slots.first, 0.0), put(slots.second, 0.2)
        granule = noaa.put_mirs(mirs_file(tmp_path, slots.first, 0.0))
        noaa.put_mirs(mirs_file(tmp_path, slots.second, 0.2, lon_deg=100))
        report, again = (live.run(update_matches, "east") for _ in range(2))
        [row] = list_calibrations(catalogue, "east", "scampr", 9)
        return SimpleNamespace(report=report, again=again, row=row, granule=granule)

    @stage
    def retrieved(calibrated, live, put, slots):
        """The waiting scan is retrieved, and again when its last band comes."""
        live.run(update_rates, "east")
        [short_of_a_band] = live.products()
        put(slots.newest, 1.0, radar=None)
        live.run(update_rates, "east")
        [whole] = live.products()
        return SimpleNamespace(short_of_a_band=short_of_a_band, whole=whole)

    @stage
    def recalibrated(retrieved, live, put, catalogue, slots):
        """On request: before and after a match with a wetter radar."""
        before = live.run(update_calibrations, "east", True)
        put(slots.third, 0.4, radar=3.0)
        live.run(update_matches, "east")
        after = live.run(update_calibrations, "east", True)
        row = list_calibrations(catalogue, "east", "scampr", 9)[0]
        return SimpleNamespace(before=before, after=after, row=row, rates=live.run(update_rates, "east"))

    @stage
    def pinned(recalibrated, live):
        printed = hydroest_in_a_fixture("calibrations", "pin", recalibrated.row.id).stdout
        live.run(update_rates, "east")
        return SimpleNamespace(
            printed=printed,
            rate=live.products()[0],
            listed=json.loads(hydroest_in_a_fixture("calibrations", "list", "--json").stdout),
            rollback=hydroest_in_a_fixture("calibrations", "rollback", "east", "scampr"),
        )

    @stage
    def unpinned(pinned, recalibrated, live):
        report = live.run(choose_calibration, "unpin", recalibrated.row.id)
        live.run(update_rates, "east")
        return SimpleNamespace(report=report, rate=live.products()[0])

    @stage
    def damaged(unpinned, calibrated, live, put, store, slots):
        Path(store.gdal_path(calibrated.row.store_key)).write_text("{")
        put(slots.newest - 10 * MINUTE, 0.8, radar=None)
        return SimpleNamespace(report=live.run(update_rates, "east"), rates=live.products())

    def test_a_scan_before_the_first_calibration_is_skipped_and_not_downloaded(self, waiting):
        assert "before its first calibration" in waiting.report.skipped[0] and not waiting.rates
        assert not any("C08" in target for target in waiting.asked)

    def test_status_says_how_many_matches_are_awaited_and_calls_nothing_late(self, waiting):
        assert any(
            "awaits a calibration" in line and "0 of the 500" in line for line in waiting.status.problems
        )
        assert not waiting.status.products[0].late

    def test_the_first_matches_give_a_calibration_for_the_scans_after_them(self, calibrated, slots):
        report = calibrated.report
        assert (len(report.matched), len(report.calibrated), report.failed) == (2, 1, [])
        assert calibrated.row.promoted and slots.second < calibrated.row.valid_from < slots.third

    def test_no_scan_is_matched_twice(self, calibrated):
        assert not calibrated.again.matched

    def test_a_calibration_is_described_in_prefect(self, calibrated, prefect_api_url):
        artifacts = httpx.post(f"{prefect_api_url}/artifacts/latest/filter").json()
        assert any(
            each["key"].startswith("calibration-east-scampr") and "it rains where" in each["data"]
            for each in artifacts
        )

    def test_a_scan_short_of_a_band_is_retrieved_with_it(self, retrieved, calibrated, catalogue):
        assert lineage(catalogue, retrieved.short_of_a_band).calibration.id == calibrated.row.id

    def test_the_late_band_gives_a_second_version_from_all_inputs(self, retrieved, calibrated, store):
        rate = retrieved.whole
        assert rate.version == 2 and rate.max_value > 5
        assert rate.parameters["calibration"] == calibrated.row.content_id
        assert not (flags(store, rate) & Quality.FEWER_INPUTS).any()

    def test_a_rate_s_lineage_reaches_the_references_behind_its_calibration(
        self, retrieved, calibrated, catalogue
    ):
        behind = rows(
            catalogue,
            f"""SELECT c.uri FROM product_lineage p JOIN calibration_lineage c USING (calibration_id)
            WHERE product_id = {retrieved.whole.id} AND c.role = 'reference'""",
        )
        assert len(behind) == 3 and (calibrated.granule,) in behind

    def test_a_request_recalibrates_only_if_there_is_a_new_match(self, recalibrated):
        assert (len(recalibrated.before.calibrated), len(recalibrated.after.calibrated)) == (0, 1)

    def test_a_recalibration_alone_remakes_no_rate(self, recalibrated):
        assert not recalibrated.rates.published

    def test_pinning_a_wetter_calibration_remakes_the_rate(self, pinned, retrieved):
        assert "pinned" in pinned.printed and pinned.rate.mean_value > 1.2 * retrieved.whole.mean_value

    def test_the_list_shows_the_pinned_one_and_the_one_that_it_replaced(
        self, pinned, recalibrated, calibrated
    ):
        states = [(each["id"], each["state"]) for each in pinned.listed]
        assert states == [(recalibrated.row.id, "pinned"), (calibrated.row.id, "replaced")]

    def test_a_pinned_calibration_is_not_rolled_back(self, pinned):
        assert_refused(pinned.rollback, "pinned")

    def test_unpinning_brings_the_earlier_rain_back_as_a_new_version(self, unpinned, retrieved):
        assert not unpinned.report.failed
        assert (unpinned.rate.mean_value, unpinned.rate.version) == (retrieved.whole.mean_value, 4)

    def test_a_damaged_calibration_fails_the_scan_and_is_named(self, damaged, calibrated):
        assert calibrated.row.store_key in damaged.report.failed[0] and len(damaged.rates) == 1

    def test_the_next_matching_run_replaces_a_damaged_calibration(self, damaged, live):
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
    live, hydroest, catalogue, store, tmp_path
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

    assert hydroest("calibrations", "export", used.id, "--out", tmp_path / "own.json").returncode == 0
    assert len(live.run(ingest_folder, folder, ["scampr"], None, [tmp_path / "own.json"]).published) == 2
    assert np.all([product.parameters["calibration"] == used.content_id for product in live.products()])
