import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
import rasterio
from sqlalchemy import text

from db.products.queries import current_layers
from db.status import read_status
from flows.rates.ingest import ingest_folder
from flows.rates.live import update_rates
from flows.runtime.inputs import InputFile
from flows.sources.archive import ListedFile
from flows.sources.dpr import DprArchive
from flows.sources.settings import load_configuration
from flows.validation import scheduled
from flows.validation.scheduled import validate_with_dpr, validate_with_mrms
from hecore.formats.gauges import GaugeOptions
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import write_mrms
from hecore.simulation.swath_files import swath_over, write_dpr
from tests.weather import HOUR, MINUTE, recent_slots

# In the Florida Straits, where MRMS's CONUS and Caribbean grids overlap.
LAT, LON = 24.0, -82.0
RADAR = LatLonGrid(Axis(LAT + 0.095, -0.01, 20), Axis(LON - 0.095, 0.01, 20))


def scan(folder, start, **options):
    return write_abi(folder, 220.0, sector_around(LAT, LON, (40, 40)), start, sector="F", **options)


def radar(folder, time, value, product="PrecipRate", grid=RADAR, region="CONUS", **options):
    return write_mrms(
        folder, np.broadcast_to(value, grid.shape), grid, time.replace(second=0), product, region, **options
    )


def scores(catalogue):
    with catalogue.connect() as connection:
        rows = connection.execute(text("SELECT * FROM validation_scores"))
        return {(row.algorithm, row.reference, row.period_hours): row for row in rows}


def test_mrms_scores_each_algorithm_once_as_its_files_arrive(live, noaa, catalogue, tmp_path):
    live.configure("[domains.east]\nalgorithms = ['he', 'ae']\nbox = [-82.1, 23.9, -81.9, 24.1]")
    slot = recent_slots(1)[0].replace(minute=10) - HOUR
    noaa.put_scan(scan(tmp_path, slot))
    live.run(update_rates, "east")
    he = next(product for product in live.products() if product.algorithm == "he")
    nearest = noaa.put_mrms(radar(tmp_path, slot, 2.0))
    noaa.put_mrms(radar(tmp_path, slot + 2 * MINUTE, 9.0))
    half = LatLonGrid(Axis(LAT + 0.095, -0.01, 10), RADAR.x)
    noaa.put_mrms(radar(tmp_path, slot, 7.0, grid=half, region="CARIB"), region="CARIB")
    assert not live.run(validate_with_mrms, "east").failed
    first = scores(catalogue)
    assert (first["he", "mrms", 0].n, first["ae", "mrms", 0].n, first["he", "mrms", 0].simulated) == (
        100,
        100,
        True,
    )
    assert first["he", "mrms", 0].bias == pytest.approx(he.mean_value - 2, abs=1e-3)
    with catalogue.connect() as connection:
        lineage = connection.execute(text("SELECT * FROM validation_lineage WHERE algorithm = 'he'")).all()
    assert any(he.id in row and nearest in row for row in lineage)
    assert not live.run(validate_with_mrms, "east").scored

    hour_end = slot.replace(minute=0) + HOUR
    noaa.put_mrms(radar(tmp_path, slot, np.where(np.arange(20) < 10, 1.0, 0.1), "RadarQualityIndex"))
    noaa.put_mrms(radar(tmp_path, hour_end, 6.0, "MultiSensor_QPE_01H_Pass2"))
    noaa.put_mrms(radar(tmp_path, hour_end, 4.0, "RadarOnly_QPE_01H"))
    live.run(validate_with_mrms, "east")
    plain, adjusted = (scores(catalogue)["he", name, 0] for name in ("mrms", "mrms-adjusted"))
    assert (plain.n, adjusted.n) == (50, 50) and plain.bias - adjusted.bias == pytest.approx(1, abs=1e-3)


def test_a_corrupt_reference_is_set_aside_and_blocks_no_other(live, noaa, catalogue, tmp_path):
    newest, older = recent_slots(2)
    for slot in (newest, older):
        noaa.put_scan(scan(tmp_path, slot))
    live.run(update_rates, "east")
    sound = radar(tmp_path, newest, 2.0)
    corrupt = noaa.put_mrms(sound, content=sound.read_bytes()[:60])
    noaa.put_mrms(radar(tmp_path, older, 2.0))
    assert [bool(live.run(validate_with_mrms, "east").failed) for _ in range(4)] == [True, True, True, False]
    assert scores(catalogue)["he", "mrms", 0].n == 100
    [failure] = read_status(catalogue, load_configuration(), datetime.now(UTC)).failures
    assert (failure.subject, failure.set_aside) == (corrupt, True)


def test_noaa_s_own_rate_is_scored_on_the_very_same_pixels(live, noaa, catalogue, real_data, tmp_path):
    peer = next(real_data.glob("goes/*rrqpe/*.nc"))
    start = datetime(2023, 3, 17, 14, 40, 20, 900_000, tzinfo=UTC)
    (folder := tmp_path / "scan").mkdir()
    scan(folder, start, satellite=16, simulated=False)
    live.run(ingest_folder, folder, ["he"])
    noaa.put_peer(peer)
    noaa.put_mrms(radar(tmp_path, start.replace(microsecond=0), 2.0, simulated=False))
    assert not live.run(validate_with_mrms, live.products()[0].domain, start - HOUR, start + HOUR).failed
    ours, theirs = (scores(catalogue)[name, "mrms", 0] for name in ("he", "noaa"))
    assert ours.n == theirs.n == 100 and ours.bias != theirs.bias
    # Without it ours are scored alone, and no score on other pixels is left beside them.
    noaa.fail("503", "RRQPE")
    live.run(validate_with_mrms, live.products()[0].domain, start - HOUR, start + HOUR)
    assert set(scores(catalogue)) == {("he", "mrms", 0)}
    noaa.heal()
    live.run(validate_with_mrms, live.products()[0].domain, start - HOUR, start + HOUR)
    assert len(scores(catalogue)) == 2


def test_dpr_is_off_without_a_login_and_with_one_scores_each_overpass(
    live, noaa, catalogue, tmp_path, monkeypatch
):
    assert live.run(validate_with_dpr, "east").failed[0].startswith("DPR is off")
    [slot] = recent_slots(1)
    noaa.put_scan(scan(tmp_path, slot))
    live.run(update_rates, "east")
    lat, lon = swath_over(LAT, LON, scans=30)
    orbit = write_dpr(tmp_path, np.full(lat.shape, 3.0), lat, lon, slot + MINUTE)
    listed = ListedFile(uri=f"https://archive.test/{orbit.name}", size_bytes=1, start=slot, end=slot + HOUR)
    # The archive has tests of its own, on loopback.
    monkeypatch.setattr(scheduled, "login_problem", lambda settings: None)
    monkeypatch.setattr(DprArchive, "list_files", lambda *arguments: [listed])
    monkeypatch.setattr(DprArchive, "fetch", lambda self, file: InputFile(path=orbit, uri=file.uri))
    assert not live.run(validate_with_dpr, "east").failed
    row = scores(catalogue)["he", "dpr", 0]
    assert row.n > 100 and row.bias == pytest.approx(live.products()[0].mean_value - 3, abs=0.05)
    # A scan within 7.5 minutes of the same footprints does not count them again.
    noaa.put_scan(scan(tmp_path, slot - 5 * MINUTE))
    live.run(update_rates, "east")
    live.run(validate_with_dpr, "east")
    with catalogue.connect() as connection:
        assert connection.scalar(text("SELECT sum(n) FROM validation_scores")) == row.n
        assert set(connection.scalars(text("SELECT uri FROM validation_lineage"))) == {listed.uri}


def test_ingest_scores_earlier_products_against_gauges_and_hourly_radar(live, catalogue, store, tmp_path):
    end = datetime(2025, 9, 15, 19, tzinfo=UTC)
    for minutes in (60, 30, 0):
        scan(tmp_path / "scans", end - minutes * MINUTE, simulated=False)
    live.run(ingest_folder, tmp_path / "scans", ["he"])
    folder = tmp_path / "references"
    radar(folder, end, 5.0, "MultiSensor_QPE_01H_Pass2", simulated=False)
    radar(folder, end - 30 * MINUTE, 5.0)  # simulated
    rows = "".join(f"A,{LAT},{LON},2025-09-15 {hour}:00,{mm}\n" for hour, mm in ((14, 0), (15, 3.5), (16, 9)))
    (folder / "gauges.csv").write_text(f"station,latitude,longitude,time,rain_mm\n{rows}")

    report = live.run(ingest_folder, folder, ["he"])
    assert "gauges.csv" in report.failed[0] and "--time-zone" in report.failed[0]
    assert (
        "RadarOnly_QPE" in report.skipped[0] and "PrecipRate" in report.skipped[1] and not scores(catalogue)
    )
    radar(folder, end, 4.0, "RadarOnly_QPE_01H", simulated=False)
    shutil.copy(folder / "gauges.csv", folder / "again.csv")
    with (folder / "again.csv").open("a") as again:
        again.write(f"A,{LAT},{LON},2025-09-15 17:00,0\n")
    options = GaugeOptions(time_zone="America/New_York", stamp="end")
    assert not live.run(ingest_folder, folder, ["he"], options).failed
    with rasterio.open(store.gdal_path(live.products(period_hours=1)[0].store_key)) as total:
        total_mm = next(total.sample([(LON, LAT)]))[0]
    gauge = scores(catalogue)["he", "gauges", 1]
    assert (gauge.n, gauge.bias) == (1, pytest.approx(total_mm - 3.5, abs=0.01))
    assert scores(catalogue)["he", "mrms-pass2", 1].n == 100
    assert not live.run(ingest_folder, folder, ["he"], options).scored


def test_an_hour_is_scored_and_drawn_only_where_the_radars_see(live, noaa, catalogue, store, tmp_path):
    end = datetime(2025, 9, 15, 19, tzinfo=UTC)
    for minutes in (60, 30, 0):
        scan(tmp_path / "scans", end - minutes * MINUTE)
    live.run(ingest_folder, tmp_path / "scans", ["he"])
    [total], is_seen = live.products(period_hours=1), np.arange(20) < 6
    noaa.put_mrms(radar(tmp_path, end, np.where(is_seen, 5.0, 50.0), "MultiSensor_QPE_01H_Pass2"))
    assert not live.run(validate_with_mrms, total.domain, end, end).scored

    noaa.put_mrms(radar(tmp_path, end, np.where(is_seen, 4.0, np.nan), "RadarOnly_QPE_01H"))
    live.run(validate_with_mrms, total.domain, end, end)
    row = scores(catalogue)["he", "mrms-pass2", 1]
    assert row.n == 30 and -5 < row.bias < 0  # with the 50 mm it would be about -36
    [layer] = current_layers(catalogue, [total.domain], "radar", 1)
    with rasterio.open(store.gdal_path(layer.store_key)) as drawn:
        assert drawn.read(1, masked=True).compressed().tolist() == 30 * [5]


def test_a_period_takes_its_last_scan_and_a_reference_that_was_replaced(live, noaa, catalogue, tmp_path):
    [slot] = recent_slots(1)
    noaa.put_scan(scan(tmp_path, slot))
    live.run(update_rates, "east")
    biases = []
    for mm_h in (2.0, 3.0):
        noaa.put_mrms(radar(tmp_path, slot, mm_h))
        assert live.run(validate_with_mrms, "east", slot - HOUR, slot.replace(second=0)).scored
        biases.append(scores(catalogue)["he", "mrms", 0].bias)
    assert biases[0] - biases[1] == pytest.approx(1, abs=1e-3)


def test_a_mistake_in_a_custom_run_fails_it_and_leaves_no_standing_problem(live, catalogue):
    now = datetime.now(UTC)
    for run, cause in (
        ((validate_with_mrms, "esat", now - HOUR, now), "there is no domain 'esat': choose from east"),
        ((validate_with_mrms, "esat"), "there is no domain 'esat'"),
        ((validate_with_mrms, "east", now, now - HOUR), "is before the start"),
        ((validate_with_mrms, "east", now - HOUR, now), "east has no stored product"),
        ((update_rates, "esat"), "there is no domain 'esat'"),
    ):
        assert cause in live.run(*run).failed[0]
    assert read_status(catalogue, load_configuration(), datetime.now(UTC)).failures == []
