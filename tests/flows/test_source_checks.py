"""A source that stops is named by `status`, the page, the run and the alert, until it is back."""

from datetime import UTC, datetime, timedelta

import pytest
from django.test import Client

import portal.wsgi  # noqa: F401  (it sets Django up)
from db.status import read_status
from db.status.sources import record_feeds, record_switch
from flows.calibration.scheduled import update_matches
from flows.housekeeping.watch import watch_products
from flows.rates.live import update_rates
from flows.sources.nwp import update_gfs
from flows.sources.settings import load_configuration
from flows.validation.scheduled import validate_with_dpr, validate_with_mrms
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.grib_files import write_gfs
from tests.flows.sources.test_dpr import serving
from tests.flows.test_validation import scan
from tests.portal.test_documents import words
from tests.weather import HOUR, MINUTE, recent_slots, scan_file

MATCHED = "[domains.east]\nrecalibrate = {he = 'daily'}\ncalibrate_against = ['mirs']\n"


def ago(hours):
    return (datetime.now(UTC) - hours * HOUR).replace(second=0, microsecond=0)


def status(catalogue, name):
    return next(
        each
        for each in read_status(catalogue, load_configuration(), datetime.now(UTC)).sources
        if each.source == name
    )


def put_radar(noaa, time, region="CONUS", product="PrecipRate"):
    noaa.put_mrms(f"{product}_00.00_{time:%Y%m%d-%H%M%S}.grib2", region, content=b"x")


def put_peer(noaa, time):
    start, end = (f"{each:%Y%m%d%H%M%S}0" for each in (time - 9 * MINUTE, time))
    return noaa.put_peer(f"RRQPE-INST-GLB-5_v1r1_blend_s{start}_e{end}_c{end}.nc", content=b"x")


def orbit_name(time, number=1):
    start = max(time - 30 * MINUTE, time.replace(hour=0, minute=0))
    return f"2A.GPM.DPR.V9-20211125.{time:%Y%m%d}-S{start:%H%M%S}-E{time:%H%M%S}.{number:06}.V07A.HDF5"


@pytest.fixture
def earthdata(monkeypatch):
    with serving() as server:
        server.names = []
        monkeypatch.setenv("HYDROEST_SOURCES__DPR_ENDPOINT", server.url)
        yield server


@pytest.fixture
def put(noaa, earthdata, tmp_path):
    """By source: what files its data of a time."""

    def put_gfs(cycle):
        grid, hour = LatLonGrid(Axis(24, -0.25, 9), Axis(249, 0.25, 9)), ago(0).replace(minute=0)
        for valid in (hour, hour + HOUR):
            noaa.put_gfs(write_gfs(tmp_path, grid, cycle, (valid - cycle) // HOUR))

    def put_mirs(time):
        stamp = f"{time:%Y%m%d%H%M%S}0"
        noaa.put_mirs(f"NPR-MIRS-IMG_v11r9_n21_s{stamp}_e{stamp}_c{stamp}.nc", content=b"x")

    return {
        "goes for east": lambda time: noaa.put_scan(scan_file(tmp_path, time)),
        "gfs": put_gfs,
        "mrms": lambda time: put_radar(noaa, time),
        "noaa": lambda time: put_peer(noaa, time),
        "mirs": put_mirs,
        "dpr": lambda time: earthdata.names.append(orbit_name(time, len(earthdata.names) + 1)),
    }


@pytest.mark.parametrize(
    ("source", "on_page", "run", "old_h", "new_h"),
    [
        ("goes for east", "Imagery for east", (update_rates, "east"), 1, 0.2),
        ("gfs", "GFS weather model", (update_gfs,), 13, 4),
        ("mrms", "MRMS ground radar", (validate_with_mrms, "east"), 1.5, 0.1),
        ("noaa", "own rain rate", (validate_with_mrms, "east"), 2.5, 0.5),
        ("mirs", "MiRS microwave rain", (update_matches, "east"), 7, 1),
        ("dpr", "GPM radar in orbit", (validate_with_dpr, "east"), 80, 24),
    ],
)
def test_a_source_that_stops_is_named_in_all_four_places_until_it_returns(
    live, catalogue, put, receiver, source, on_page, run, old_h, new_h
):
    live.configure(f"{MATCHED}[alerts]\nwebhook_url = '{receiver.url}'")
    old, new, client = ago(old_h), ago(new_h), Client(headers={"host": "localhost"})
    if source == "gfs":
        old, new = (time.replace(hour=time.hour // 6 * 6, minute=0) for time in (old, new))
    since = f"has had nothing new since {old:%Y-%m-%d %H:%M}"
    sentence = f"{source.replace('goes', 'imagery')} {since}Z"

    def places():
        state = run[0](*run[1:], return_state=True)
        live.run(watch_products)
        problems = read_status(catalogue, load_configuration(), datetime.now(UTC)).problems
        alerts = [body for body in receiver.received if body.get("source") == source]
        return sentence in problems, f"{on_page} {since}" in words(client, "/status"), state, alerts

    put[source](old)
    in_status, in_page, state, [alert] = places()
    assert in_status and in_page and state.is_failed() and state.message.count(sentence) == 1
    assert (alert["event"], alert["text"]) == ("hydroest.source.late", sentence)

    put[source](new)
    in_status, in_page, state, [_, alert] = places()
    assert not (in_status or in_page or sentence in state.message or status(catalogue, source).problem)
    assert alert["event"] == "hydroest.source.recovered"


def test_one_region_that_stops_is_named_and_a_past_period_clears_nothing(live, noaa, catalogue, tmp_path):
    put_radar(noaa, ago(0.1))
    put_radar(noaa, ago(2), product="RadarOnly_QPE_01H")  # on time, for an hourly total
    put_radar(noaa, old := ago(2), "CARIB")
    live.run(validate_with_mrms, "east")
    problem = f"mrms has had nothing new of CARIB PrecipRate since {old:%Y-%m-%d %H:%M}Z"
    assert status(catalogue, "mrms").problem == problem

    noaa.fail("503", "noaa-mrms-pds")
    live.run(validate_with_mrms, "east")
    noaa.heal()
    noaa.put_scan(scan(tmp_path, slot := recent_slots(1)[0]))
    live.run(update_rates, "east")
    live.run(validate_with_mrms, "east", slot - HOUR, slot - MINUTE)
    assert "503" in status(catalogue, "mrms").error

    live.configure("[domains.east]\nbox = [-100, 30, -90, 40]")
    live.run(validate_with_mrms, "east")
    assert status(catalogue, "mrms").problem is None


def test_a_further_feed_that_stops_is_a_further_alert(live, catalogue, receiver):
    live.configure(f"[alerts]\nwebhook_url = '{receiver.url}'")
    for late_hours, ok_hours in ((2, 0), (2, 0), (2, 1.5)):
        with catalogue.begin() as connection:
            connection.exec_driver_sql("DELETE FROM source_checks")
        feeds = {"CARIB PrecipRate": ago(late_hours), "CONUS PrecipRate": ago(ok_hours)}
        record_feeds(catalogue, "mrms", feeds, None)
        live.run(watch_products)
    assert [body["text"].split()[5] for body in receiver.received] == ["of", "since"]


def test_pass2_without_the_radar_only_total_is_a_problem(live, noaa, catalogue):
    put_radar(noaa, ago(0.1))
    put_radar(noaa, ago(1), product="MultiSensor_QPE_01H_Pass2")
    assert "CONUS RadarOnly_QPE_01H is absent" in live.run(validate_with_mrms, "east").starved[0]


def test_the_other_bands_do_not_hide_that_the_window_bands_have_stopped(live, noaa, catalogue, tmp_path):
    live.configure("[domains.east]\nalgorithms = ['scampr']")
    noaa.put_scan(scan_file(tmp_path, ago(0.2), band=8))
    assert "holds no scan" in live.run(update_rates, "east").starved[0]


def test_radar_is_not_awaited_where_there_is_none(live, noaa, catalogue):
    live.configure("[domains.east]\nbox = [-82, -19, -68, 0]")
    assert validate_with_mrms("east", return_state=True).is_completed() and not noaa.requests
    assert status(catalogue, "mrms").is_off and status(catalogue, "noaa").is_off


def test_a_refused_login_fetches_nothing_more_and_stands_until_a_download_works(
    live, noaa, earthdata, catalogue, tmp_path
):
    slots = recent_slots(2)
    for slot in slots:
        noaa.put_scan(scan(tmp_path, slot))
        put_peer(noaa, slot.replace(second=0) + 9 * MINUTE)
    live.run(update_rates, "east")
    earthdata.names, earthdata.refuses_downloads = [orbit_name(slots[0])], True
    noaa.requests.clear()
    [failure] = live.run(validate_with_dpr, "east").failed
    assert "401" in failure and all(request.is_listing for request in noaa.requests)
    assert "check the Earthdata login" in status(catalogue, "dpr").problem

    # Neither a restart nor a run with nothing to download says anything of the login.
    record_switch(catalogue, "dpr", None)
    earthdata.names = [orbit_name(slots[0] - timedelta(days=1))]
    assert "check the Earthdata login" in live.run(validate_with_dpr, "east").starved[0]

    earthdata.names, earthdata.refuses_downloads = [orbit_name(slots[0])], False
    live.run(validate_with_dpr, "east")
    assert status(catalogue, "dpr").problem is None
