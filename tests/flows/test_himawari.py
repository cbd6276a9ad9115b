from datetime import UTC, date, datetime, timedelta

import httpx
import numpy as np
import pytest
import rasterio

from db.errors import SetupError
from db.products.queries import lineage
from flows.calibration.catch_up import MatchFinder
from flows.domains import backfill_domains, checked_configuration
from flows.rates.backfill import backfill
from flows.rates.live import update_rates
from flows.runtime.domain_run import DomainRun
from flows.runtime.report import Report
from flows.sources.archive import period_of
from flows.sources.cache import DownloadCache
from flows.sources.himawari import HimawariArchive
from flows.sources.settings import load_configuration
from hecore.geometry.box import Box
from hecore.simulation.hsd_file import write_hsd
from tests.other_imagers import SLOT, disk_with_storms, write_seviri_hrit

TEN_MINUTES = timedelta(minutes=10)
# Segment 7 ends near 20.5° S, so Fiji needs it and the next.
FIJI = (
    '[domains.fiji]\nsatellite = "himawari"\nbox = [177, -23, -178, -17]\nreferences = []\ntotals = false\n'
)
NORTH, SOUTH = (-18.0, 178.5), (-22.0, -179.0)


@pytest.fixture
def put(noaa, s3_endpoint):
    """Files a segment as NOAA does, and returns its URI."""
    for number in (8, 9):
        bucket = s3_endpoint + noaa._behind(f"noaa-himawari{number}")
        httpx.put(bucket, headers={"x-amz-acl": "public-read"}, trust_env=False).raise_for_status()

    def put(name, content=b"x"):
        _, satellite, day, time, *_ = name.split("_")
        folder = f"noaa-himawari{int(satellite[1:])}/AHI-L1b-FLDK/{day[:4]}/{day[4:6]}/{day[6:]}/{time}"
        return noaa.put(f"s3://{folder}/{name}", content)

    return put


@pytest.fixture
def listed(noaa, tmp_path):
    def names(slot, box=None):
        archive = HimawariArchive(noaa.settings(), DownloadCache(tmp_path, 10**6), box)
        scans = archive.list_scans("himawari", "full-disk", slot, slot, ["C13", "C14", "C02"])
        return [file.name for scan in scans for file in scan.files]

    return names


def name_of(slot, segment="0101", band=13, satellite=9):
    return f"HS_H{satellite:02}_{slot:%Y%m%d_%H%M}_B{band:02}_FLDK_R20_S{segment}.DAT.bz2"


def segments(folder, slot):
    return write_hsd(folder, disk_with_storms("ahi", [NORTH, SOUTH], coarser=10), slot, only=[1, 7, 8])


def rates_at(store, product, *places):
    with rasterio.open(store.gdal_path(product.store_key)) as cog:
        return [rate for (rate,) in cog.sample((lon % 360, lat) for lat, lon in places)]


def test_a_young_scan_waits_for_the_segments_that_its_box_needs(put, listed):
    slot = period_of(datetime.now(UTC), TEN_MINUTES)
    bangladesh = Box(88, 20.5, 92.7, 26.7)  # lines 1432 to 1729
    names = [name_of(slot, f"{number:02}10", band) for band in (13, 14) for number in (3, 4)]
    for name in (*names[:3], name_of(slot, "0910"), name_of(slot, "0310", band=2)):
        put(name)
    assert not listed(slot, bangladesh)
    put(names[3])
    assert listed(slot, bangladesh) == names and not listed(slot)


@pytest.mark.parametrize(("day", "number"), [("2018-08-22", 8), ("2024-01-20", 9), ("2025-11-01", 8)])
def test_the_satellite_in_service_is_taken_and_the_other_fills_its_gaps(put, listed, day, number):
    slot = datetime.fromisoformat(f"{day}T05:20Z")
    put(standby := name_of(slot, satellite=17 - number))
    assert listed(slot) == [standby]
    put(own := name_of(slot, satellite=number))
    assert listed(slot) == [own]


def test_a_scan_stands_without_a_segment_and_a_late_one_gives_a_better_version(
    live, put, noaa, catalogue, store, tmp_path
):
    live.configure(f"{FIJI}[schedule]\ncatch_up_hours = 0.75")
    files = segments(tmp_path, period_of(datetime.now(UTC) - 3 * TEN_MINUTES, TEN_MINUTES))
    far, south = (put(file.name, file.read_bytes()) for file in files[::2])
    assert not live.run(update_rates, "fiji").failed
    [partial] = live.products()
    north_mm_h, south_mm_h = rates_at(store, partial, NORTH, SOUTH)
    assert np.isnan(north_mm_h) and south_mm_h > 0

    north = put(files[1].name, files[1].read_bytes())
    assert not live.run(update_rates, "fiji").failed
    [whole] = live.products()
    assert whole.version == 2 and min(rates_at(store, whole, NORTH, SOUTH)) > 0
    assert sorted(source.uri for _, source in lineage(catalogue, whole).sources) == [north, south]
    assert not any(far.endswith(request.target) for request in noaa.requests)
    assert live.run(update_rates, "fiji").summary.startswith("0 published, 0 already")


def test_a_backfill_takes_the_scan_before_whole_and_loses_only_a_damaged_segments_lines(
    live, put, catalogue, store, tmp_path
):
    live.configure(f'{FIJI}algorithms = ["ae"]')
    before = [put(file.name, file.read_bytes()) for file in segments(tmp_path, SLOT - TEN_MINUTES)[1:]]
    _, north, south = segments(tmp_path, SLOT)
    damaged, sound = put(north.name, north.read_bytes()[:-30]), put(south.name, south.read_bytes())
    assert damaged in live.run(backfill, SLOT, SLOT + TEN_MINUTES / 2).failed[0]
    [product] = live.products()
    assert np.isnan(rates_at(store, product, NORTH, SOUTH)).tolist() == [True, False]
    sources = sorted((role, source.uri) for role, source in lineage(catalogue, product).sources)
    assert sources == [("imagery", sound), *(("previous imagery", uri) for uri in before)]


def test_matching_asks_for_every_segment_of_the_box(live, put, noaa):
    live.configure(f'{FIJI}recalibrate = {{he = "daily"}}')
    slot = period_of(datetime.now(UTC), timedelta(hours=1)) - timedelta(hours=3)
    uris = [put(name_of(slot, segment)) for segment in ("0710", "0810")]
    stamp = f"{slot:%Y%m%d%H%M}"
    noaa.put_mirs(f"NPR-MIRS-IMG_v11r9_n20_s{stamp}100_e{stamp}420_c{stamp}590.nc", b"x")
    configuration = load_configuration()
    finder = MatchFinder(DomainRun.of(configuration, "fiji", configuration.domains["fiji"], live=False))
    [scan] = finder.unmatched(slot, slot + TEN_MINUTES, Report())
    assert [file.uri for file in (scan.scan.windows[0], *scan.scan.others)] == uris


@pytest.mark.filterwarnings("ignore:No orbit polynomial")
def test_a_survey_gives_a_job_every_file_of_its_scan_and_skips_the_visible_bands(prefect_here, tmp_path):
    from prefect import flow

    from flows.rates.ingest import survey
    from hecore.formats.gauges import GaugeOptions

    (folder := tmp_path / "files").mkdir()
    ahi, seviri = segments(folder, SLOT), write_seviri_hrit(folder, disk_with_storms("seviri", []), [7])
    (visible := folder / name_of(SLOT, band=3)).write_bytes(ahi[0].read_bytes())
    jobs, _, report = flow(lambda: survey(folder, ["he"], GaugeOptions()), name="survey")()
    assert {job.domain: {file.path for file in job.imagery} for job in jobs} == {
        "simulated-fulldisk": set(ahi),
        "meteosat9-fulldisk": set(seviri),
    }
    assert (report.skipped, report.failed) == ([f"{visible}: holds no infrared band"], [])


def test_the_handovers_can_be_set_and_no_other_sector_can(tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROEST_CONFIG", str(file := tmp_path / "hydroest.toml"))
    file.write_text(f"{FIJI}[sources]\nhimawari_since = {{2030-04-01 = 10}}")
    assert load_configuration().sources.himawari_since == {date(2030, 4, 1): 10}
    file.write_text(f'{FIJI}sector = "conus"')
    with pytest.raises(SetupError, match="only as its full disk"):
        load_configuration()


def test_a_box_over_asia_goes_to_himawari_which_needs_satpy(tmp_path, monkeypatch):
    assert list(backfill_domains(load_configuration(), None, "120,10,125,15")) == ["himawari-120e10n-125e15n"]
    assert list(backfill_domains(load_configuration(), None, "172,-20,178,-15")) == ["west-172e20s-178e15s"]
    (tmp_path / "hydroest.toml").write_text(FIJI)
    monkeypatch.setenv("HYDROEST_CONFIG", str(tmp_path / "hydroest.toml"))
    monkeypatch.setattr("hecore.formats.satpy_files.find_spec", lambda name: None)
    with pytest.raises(SetupError, match=r"pip install 'hydro-estimator\[satpy\]'"):
        checked_configuration()
