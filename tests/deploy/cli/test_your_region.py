import re
import shlex
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

import hecore
from hecore.simulation.abi_file import write_abi
from hecore.simulation.storm import storm_kelvin, true_rain_mm_h
from tests.command_line import assert_refused
from tests.radar_files import LAT, LON, dbz, gauge_csv, radar_netcdf
from tests.storm_files import GRID

PAGE = Path(__file__).parents[3] / "docs" / "your-region.md"
START, STEP = datetime(2025, 9, 15, 18, tzinfo=UTC), timedelta(minutes=20)
NEED_SERVERS = ("calibrations", "ingest")


def write_region(folder):
    """Two hours to fit on, under a radar that reads half the rain, and a later hour to check with."""
    times, places = [START + step * STEP for step in range(10)], GRID.places(*map(np.arange, GRID.shape))
    rain = np.array([true_rain_mm_h(LAT, LON, step / 3) for step in range(10)])
    for step, time in enumerate(times):
        scan = write_abi(
            folder / ("scans" if step < 6 else "later"), storm_kelvin(*places, step / 3), GRID, time
        )
        if step >= 6:
            scan.rename(folder / "later" / f"{time:%H%M}.nc")
    radar_netcdf(folder / "radar" / "storm.nc", dbz(rain[:6] / 2, 250, 1.2), times[:6])
    radar_netcdf(folder / "later" / "radar.nc", dbz(rain[6:], 250, 1.2), times[6:])
    gauge_csv(folder / "gauges.csv", rain[:9].reshape(3, 3, 120, 120).mean(axis=1), times[::3], every=6)


def test_the_pages_commands_lead_from_radar_or_gauges_to_a_checked_product(hydroest, tmp_path, monkeypatch):
    write_region(tmp_path)
    monkeypatch.chdir(tmp_path)
    blocks = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)).replace("\\\n", "")
    commands = [shlex.split(line, comments=True) for line in blocks.splitlines()]
    assert {command[0] for command in commands} == {"hydroest", "mkdir"}
    for program, *arguments in (command for command in commands if command[1] not in NEED_SERVERS):
        if program == "mkdir":
            Path(*arguments).mkdir()
            continue
        if arguments[0] == "accumulate":  # "in the same way"
            first = next(command[1:] for command in commands if command[1] == "retrieve")
            for time in ("2020", "2040"):
                hydroest(*(word.replace("2000", time) for word in first[: first.index("--png")]))
        result = hydroest(*arguments)
        assert result.returncode == 0, result.stderr
    findings = {each.title: each.rows[0] for each in hecore.load_calibration("fit.json").findings}
    assert np.allclose(
        [findings["Gauge adjustment"][name] for name in ("factor", "exponent")], [2, 1], rtol=0.01
    )
    assert findings["Reflectivity to rate"]["a"] == 250
    assert "Beam blockage" in findings
    assert Path("fit.png").stat().st_size > 50_000
    assert hecore.load_calibration("gauge-fit.json").fitted_on.references == ("hourly gauges (radar)",)
    assert_refused(hydroest("calibrate", "he", "scans", "radar", "--out", "x.json"), "storm.nc", "--z-r")
    far = "--z-r", "standard", "--radar-site", "50,8"
    assert_refused(hydroest("calibrate", "he", "scans", "radar", *far, "--out", "x.json"), "no radar grid")
