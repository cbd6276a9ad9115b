import gc
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from prefect import flow
from prefect.states import State

from deploy.cli.jobs import flush
from flows.rates.backfill import backfill
from flows.runtime.report import Report
from flows.runtime.workers import THIS_PROCESS
from hecore.algorithms.table import ALGORITHMS
from hecore.geometry.box import Box
from tests.dem_files import write_dem
from tests.weather import HOUR, MINUTE, gfs_file, scan_file

END = datetime(2025, 9, 26, 18, tzinfo=UTC)


@pytest.fixture
def new_version(monkeypatch):
    return lambda: monkeypatch.setitem(ALGORITHMS, "he", replace(ALGORITHMS["he"], version=99))


def test_a_backfill_is_made_again_under_a_new_algorithm_or_terrain_and_only_then(
    live, noaa, tmp_path, new_version
):
    def versions_after_a_run():
        assert not live.run(backfill, END - HOUR, END).failed
        [total] = live.products(period_hours=1)
        return {rate.version for rate in live.products()}, total.version

    for minutes in (45, 15):
        noaa.put_scan(scan_file(tmp_path, END - minutes * MINUTE))
    around = Box(-106, 17, -104, 19)
    live.configure(f"[domains.east]\ndem = '{write_dem(tmp_path, lambda lat, _: 0 * lat, around, 0.05)}'")
    assert versions_after_a_run() == versions_after_a_run() == ({1}, 1)
    new_version()
    assert versions_after_a_run() == ({2}, 2)
    assert {rate.parameters["algorithm_version"] for rate in live.products()} == {99}
    write_dem(tmp_path, lambda lat, _: 50 * lat, around, 0.05)
    assert versions_after_a_run() == ({3}, 3)


def test_a_rate_that_reprocessing_cannot_replace_fails_the_run(live, noaa, tmp_path, new_version):
    noaa.put_scan(scan_file(tmp_path, END))
    forecast = noaa.put_gfs(gfs_file(tmp_path, END))
    live.run(backfill, END - MINUTE, END)
    noaa.remove(f"{forecast}.idx")
    for cached in (tmp_path / "home" / "cache" / "downloads").glob("gfs.*"):
        cached.unlink()
    new_version()
    [line] = live.run(backfill, END - MINUTE, END).failed
    assert "keeps its older algorithm" in line and live.products()[0].version == 1
    noaa.put_gfs(gfs_file(tmp_path, END))
    assert not live.run(backfill, END - MINUTE, END).failed and live.products()[0].version == 2


def test_a_past_scan_takes_the_bucket_s_nearest_step_whatever_is_cached(live, noaa, tmp_path):
    live.configure("[domains.east]\ntotals = false")
    for time in (END, END - 2 * HOUR):
        noaa.put_scan(scan_file(tmp_path, time))
    for time in (END, END - 3 * HOUR):
        noaa.put_gfs(gfs_file(tmp_path, time))
    live.run(backfill, END - 2 * HOUR, END)
    steps = [rate.parameters["gfs_valid_time"][11:13] for rate in live.products()]
    assert steps == ["18", "15"]


def test_a_run_keeps_no_state_of_the_steps_that_are_done(prefect_here):
    def states_after(steps):
        for _ in range(steps):
            THIS_PROCESS.submit("test", "idle", Report, reports.append)
        flush()
        gc.collect()
        return sum(type(each) is State for each in gc.get_objects())

    reports = []
    before, after = flow(lambda: (states_after(1), states_after(20)), name="steps")()
    assert after - before < 10
