import errno
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import numpy as np
import pytest
from sqlalchemy import text

from db.products.queries import lineage
from db.status import read_status
from flows.rates.live import update_rates
from flows.sources.nwp import update_gfs
from flows.sources.settings import load_configuration
from tests.weather import HOUR, MINUTE, gfs_file, recent_slots, scan_file


def status(catalogue):
    return read_status(catalogue, load_configuration(), datetime.now(UTC))


def downloads(noaa):
    return [request for request in noaa.requests if request.target.endswith(".nc")]


@pytest.mark.draws_maps
def test_scans_are_published_newest_first_once_and_leave_artifacts(
    live, noaa, catalogue, tmp_path, prefect_api_url
):
    slots = recent_slots(2)
    uris = [noaa.put_scan(scan_file(tmp_path, slot)) for slot in slots]
    forecast = noaa.put_gfs(gfs_file(tmp_path, slots[0]))
    assert not live.run(update_rates, "east").failed
    newest, older = live.products()
    assert [newest.time, older.time] == slots and newest.id < older.id
    sources = dict(lineage(catalogue, newest).sources)
    assert (sources["imagery"].uri, sources["gfs"].uri) == (uris[0], forecast)
    assert (
        forecast.endswith(f"f{sources['gfs'].details['step_hours']:03.0f}")
        and "cycle" in sources["gfs"].details
    )

    def latest(key):
        return httpx.get(f"{prefect_api_url}/artifacts/rates-east-{key}/latest").json()["data"]

    assert latest("map").startswith("data:image/webp") and Path(uris[0]).name in latest("products")
    assert "latency_s" in latest("products")
    noaa.requests.clear()
    assert live.run(update_rates, "east").summary.startswith("0 published, 0 already") and not downloads(noaa)


def test_a_late_scan_fills_its_gap_and_a_second_copy_supersedes(live, noaa, catalogue, tmp_path):
    first, late, last = recent_slots(3)
    for slot in (first, last):
        noaa.put_scan(scan_file(tmp_path, slot))
    live.run(update_rates, "east")
    assert status(catalogue).products[0].gaps == [(last, first)]
    noaa.put_scan(scan_file(tmp_path, late))
    noaa.put_scan(scan_file(tmp_path, last, kelvin=210, created=last + 20 * MINUTE))
    assert len(live.run(update_rates, "east").published) == 2
    assert [(product.time, product.version) for product in live.products()] == [
        (first, 1),
        (late, 1),
        (last, 2),
    ]


def test_a_scan_replaced_under_its_key_is_remade_unless_it_is_blank(live, noaa, tmp_path):
    [slot] = recent_slots(1)

    def published_after(kelvin):
        # Padded to one size, which alone would tell the copies apart.
        path = scan_file(tmp_path, slot, kelvin)
        noaa.put_scan(path, path.read_bytes().ljust(200_000, b"\0"))
        return live.run(update_rates, "east")

    published_after(220)
    published_after(205)
    [colder] = live.products()
    assert colder.version == 2
    assert "blank he rate, so the earlier one stays" in published_after(np.nan).skipped[0]
    assert [product.id for product in live.products()] == [colder.id]
    noaa.requests.clear()
    live.run(update_rates, "east")
    assert not downloads(noaa)
    published_after(220)
    assert [product.version for product in live.products()] == [3]


def test_a_blank_reissue_of_the_previous_scan_leaves_the_next_one_s_rate(live, noaa, tmp_path):
    live.configure("[domains.east]\nalgorithms = ['ae']")
    for slot in recent_slots(2):
        noaa.put_scan(scan_file(tmp_path, slot))
    live.run(update_rates, "east")
    noaa.put_scan(scan_file(tmp_path, slot, np.nan))
    assert "is blank" in live.run(update_rates, "east").failed[0]
    assert [product.version for product in live.products()] == [1, 1]
    assert not live.run(update_rates, "east").failed


def test_a_blank_reissue_gives_way_to_the_older_copy(live, noaa, tmp_path):
    [slot] = recent_slots(1)
    noaa.put_scan(scan_file(tmp_path, slot))
    blank = noaa.put_scan(scan_file(tmp_path, slot, np.nan, created=slot + 10 * MINUTE + MINUTE / 2))
    assert live.run(update_rates, "east").failed[0].startswith(f"{blank}: is blank")
    assert [product.valid_cells > 0 for product in live.products()] == [True]


def test_a_scan_that_was_settled_without_etags_is_not_fetched_again(live, noaa, catalogue, tmp_path):
    noaa.put_scan(scan_file(tmp_path, recent_slots(1)[0]))
    live.run(update_rates, "east")
    with catalogue.begin() as connection:
        as_released = text(
            "UPDATE settled_scans SET inputs = regexp_replace(inputs, '.nc [0-9a-f]{32}', '.nc')"
        )
        connection.execute(as_released)
        assert '.nc"' in connection.scalar(text("SELECT inputs FROM settled_scans"))
    assert live.run(update_rates, "east").summary.startswith("0 published, 0 already")


def test_a_corrupt_file_is_set_aside_with_its_reason_and_blocks_no_other(live, noaa, catalogue, tmp_path):
    newest, older = recent_slots(2)
    sound = scan_file(tmp_path, newest)
    corrupt = noaa.put_scan(sound, sound.read_bytes()[:20_000])
    noaa.put_scan(scan_file(tmp_path, newest, band=14))
    noaa.put_scan(scan_file(tmp_path, older))
    for _ in range(3):
        assert corrupt in live.run(update_rates, "east").failed[0]
        assert [product.parameters["band"] for product in live.products()] == ["C14", "C13"]
    assert not live.run(update_rates, "east").failed
    [failure] = status(catalogue).failures
    assert (failure.subject, failure.set_aside) == (corrupt, True) and "truncated" in failure.reason

    noaa.put_scan(sound)
    live.run(update_rates, "east", True)
    assert live.products()[0].parameters["band"] == "C13" and not status(catalogue).failures


@pytest.mark.parametrize("fault", ["503", "stall", "cut"])
def test_a_failed_download_publishes_nothing_and_is_made_up_later(live, noaa, tmp_path, fault):
    newest, _ = (noaa.put_scan(scan_file(tmp_path, slot)) for slot in recent_slots(2))
    noaa.fail(fault, newest)
    assert newest in live.run(update_rates, "east").failed[0] and len(live.products()) == 1
    noaa.heal()
    assert not live.run(update_rates, "east").failed and len(live.products()) == 2


def test_with_no_network_status_says_why_there_is_no_data(live, catalogue, monkeypatch):
    monkeypatch.setenv("HYDROEST_SOURCE_ENDPOINT", "http://127.0.0.1:9")
    assert live.run(update_rates, "east").failed and live.run(update_gfs).failed
    goes, gfs, rate = status(catalogue).problems
    assert "noaa-goes19" in goes and "connect" in goes and "connect" in gfs and rate == "east he has no rate"


def test_gfs_never_blocks_a_rate_and_its_return_renews_it(live, noaa, catalogue, tmp_path):
    [slot] = recent_slots(1)
    noaa.put_scan(scan_file(tmp_path, slot))
    noaa.put_gfs(gfs_file(tmp_path, slot - 30 * HOUR))
    live.run(update_gfs)
    live.run(update_rates, "east")
    assert live.products()[0].parameters["moisture"] == "climatology"
    assert "no cycle of the last 24 hours" in status(catalogue).problems[0]
    noaa.put_gfs(gfs_file(tmp_path, slot))
    live.run(update_gfs)
    live.run(update_rates, "east")
    [renewed] = live.products()
    assert (renewed.version, renewed.parameters["moisture"]) == (2, "gfs")


def test_a_full_disk_sets_no_file_aside_and_leaves_nothing(
    live, noaa, catalogue, store, tmp_path, monkeypatch
):
    def no_room(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    noaa.put_scan(scan_file(tmp_path, recent_slots(1)[0]))
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", no_room)
        for _ in range(3):
            assert "No space left" in live.run(update_rates, "east").failed[0]
    assert any(
        "rates east failed" in problem and "No space" in problem for problem in status(catalogue).problems
    )
    assert not live.products() and not list(Path(store.gdal_path("")).rglob("*.tif"))
    assert len(live.run(update_rates, "east").published) == 1 and not status(catalogue).failures


def test_two_runs_on_one_slot_give_one_product(live, noaa, catalogue, store, tmp_path):
    noaa.put_scan(scan_file(tmp_path, recent_slots(1)[0]))
    with ThreadPoolExecutor(2) as pool:
        runs = [pool.submit(copy_context().run, live.run, update_rates, "east") for _ in range(2)]
    assert [run.result().failed for run in runs] == [[], []]
    [product] = live.products(superseded=None)
    assert (
        len(lineage(catalogue, product).sources) == 1
        and len(list(Path(store.gdal_path("")).rglob("*.tif"))) == 2
    )


def test_a_setting_that_is_changed_back_takes_effect(live, noaa, tmp_path):
    noaa.put_scan(scan_file(tmp_path, recent_slots(1)[0]))
    for version, west in enumerate((-105.2, -105.1, -105.2), 1):
        live.configure(f"[domains.east]\nbox = [{west}, 17.8, -104.8, 18.2]")
        live.run(update_rates, "east")
        assert [(product.version, product.west) for product in live.products()] == [(version, west)]


def test_a_slot_stays_with_the_satellite_that_filled_it(live, noaa, tmp_path):
    [slot] = recent_slots(1)
    for satellite, start in ((16, slot), (19, slot + timedelta(seconds=0.4))):
        live.configure(f"[domains.east]\nsatellite = {satellite}")
        noaa.put_scan(scan_file(tmp_path, start, satellite=satellite))
        live.run(update_rates, "east")
    assert [product.time for product in live.products()] == [slot]


def test_the_growth_rule_gets_the_scan_before(live, noaa, catalogue, tmp_path):
    live.configure("[domains.east]\nalgorithms = ['ae']")
    newest, older = recent_slots(2)
    noaa.put_scan(scan_file(tmp_path, newest, kelvin=225))
    before = noaa.put_scan(scan_file(tmp_path, older, kelvin=215))
    live.run(update_rates, "east")
    warming, first = live.products()
    assert warming.max_value == 0 < first.max_value
    assert dict(lineage(catalogue, warming).sources)["previous imagery"].uri == before


def test_a_sector_that_has_moved_off_its_box_is_skipped_once(live, noaa, tmp_path):
    live.configure("[domains.gulf]\nsector = 'meso1'\nbox = [-90, 20, -80, 30]")
    noaa.put_scan(scan_file(tmp_path, recent_slots(1)[0], sector="M1"))
    assert [live.run(update_rates, "gulf").summary for _ in range(2)] == [
        f"0 published, 0 already there, {skipped} skipped, 0 failed" for skipped in (1, 0)
    ]


def test_a_mosaic_is_renewed_when_its_other_part_comes(live, noaa, catalogue, tmp_path):
    live.configure(
        "[domains.east]\n[domains.west]\nsatellite = 'west'\n[domains.both]\nmosaic = ['east', 'west']"
    )
    slot = recent_slots(4)[-1]
    for version, (name, satellite) in enumerate((("east", 19), ("west", 18)), 1):
        noaa.put_scan(scan_file(tmp_path, slot, satellite=satellite))
        live.run(update_rates, name)
        assert not live.run(update_rates, "both").failed
        [blend] = live.products(domain="both")
        assert blend.version == len(lineage(catalogue, blend).parents) == version and blend.max_value > 0
    with catalogue.begin() as connection:
        connection.exec_driver_sql("UPDATE products SET removed_at = now() WHERE domain != 'west'")
    assert not live.run(update_rates, "both").published  # from the one part that retention left
