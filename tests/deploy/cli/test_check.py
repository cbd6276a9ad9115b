import io
import json
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from db.settings.installation import Settings
from flows.sources.mrms import PRODUCTS
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import write_gfs, write_mrms
from hecore.simulation.swath_files import atms_swath_over, swath_over, write_dpr, write_mirs
from tests.flows.sources import test_dpr as earthdata
from tests.weather import HOUR, MINUTE

LAT, LON = 35.0, -97.0
DOMAIN = "[domains.plains]\nbox = [-97.2, 34.8, -96.8, 35.2]\n"
ALONE = f"{DOMAIN}references = []\n"
SECRET = "not-a-real-secret"


@pytest.fixture
def check(hydroest, noaa, tmp_path, monkeypatch):
    monkeypatch.setenv("HYDROEST_SOURCE_ENDPOINT", noaa.endpoint)
    monkeypatch.setenv("HYDROEST_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HYDROEST_CONFIG", str(tmp_path / "hydroest.toml"))

    def run(text, sources="", free_gb=500, as_json=True):
        monkeypatch.setattr(
            "db.products.disk.shutil",
            SimpleNamespace(disk_usage=lambda _: SimpleNamespace(free=free_gb * 1e9)),
        )
        (tmp_path / "hydroest.toml").write_text(f"{text}\n[sources]\nfirst_backoff_s = 0\n{sources}")
        if not as_json:
            return hydroest("check")
        result = hydroest("check", "--json")
        answer = json.loads(result.stdout)
        assert result.returncode == (0 if answer["ok"] else 1) and SECRET not in result.stdout + result.stderr
        said = {each["name"]: f"{each['outcome']}: {each['message']}" for each in answer["checks"]}
        assert answer["ok"] != any(line.startswith("fail") for line in said.values())
        return said

    return run


def ago(span):
    return datetime.now(UTC).replace(second=0, microsecond=0) - span


def scan(folder, age=12 * MINUTE, kelvin=220.0):
    return write_abi(folder, kelvin, sector_around(LAT, LON, (40, 40)), ago(age), satellite=19, sector="F")


def forecast(folder):
    """This hour's step and the next, lest the half hour pass meanwhile."""
    hour = ago(0 * HOUR).replace(minute=0)
    cycle = hour - (hour.hour % 6) * HOUR
    grid = LatLonGrid(Axis(LAT + 3, -0.25, 25), Axis(LON + 357, 0.25, 25))
    return [write_gfs(folder, grid, cycle, (hour - cycle) // HOUR + ahead) for ahead in (0, 1)]


def failed(said):
    return [name for name, line in said.items() if line.startswith("fail")]


def test_each_source_in_use_is_read_and_a_rate_is_made_with_no_server(check, noaa, tmp_path, monkeypatch):
    noaa.put_scan(scan(tmp_path))
    noaa.put_scan(scan(tmp_path, 22 * MINUTE, 290.0))
    for step in forecast(tmp_path):
        noaa.put_gfs(step)
    radar = LatLonGrid(Axis(LAT, -0.01, 20), Axis(LON, 0.01, 20))
    for product in PRODUCTS:
        noaa.put_mrms(
            write_mrms(tmp_path, np.full(radar.shape, 0.5), radar, ago(4 * MINUTE), product, "CONUS")
        )
    lat, lon = atms_swath_over(LAT, LON)
    granule = write_mirs(tmp_path, np.full(lat.shape, 3.0), lat, lon, ago(HOUR))
    bucket = noaa.put_mirs(granule).split("/")[2]
    lat, lon = swath_over(LAT, LON, 10)
    orbit = write_dpr(tmp_path, np.full(lat.shape, 7.0), lat, lon, ago(20 * HOUR))
    monkeypatch.setenv("EARTHDATA_TOKEN", SECRET)
    monkeypatch.setattr(earthdata, "BODY", orbit.read_bytes().ljust(len(earthdata.BODY), b"\0"))
    with earthdata.serving() as server:
        server.names = [f"2A.GPM.DPR.V9-20211125.{ago(20 * HOUR):%Y%m%d-S%H%M00-E%H%M30}.000144.V07A.HDF5"]
        settings = f"{DOMAIN}recalibrate = {{he = 'daily'}}\nreferences = ['mrms', 'dpr']\n"
        settings += f"[alerts]\nurls = ['json://user:{SECRET}@127.0.0.1:9']"
        said = check(settings, f"mirs_buckets = ['{bucket}']\ndpr_endpoint = '{server.url}'")
    assert {line.partition(":")[0] for line in said.values()} == {"ok"}, said
    assert "220 to 220 K, simulated" in said["imagery for plains"] and "0.5 mm/h" in said["mrms CONUS"]
    assert "3.0 mm/h" in said[f"mirs {bucket}"] and "7.0 mm/h" in said["dpr orbits"]
    assert "with GFS: 400 cells" in said["retrieval"] and "up to 0.0" not in said["retrieval"]
    assert "alerts" in said and not Settings().home.exists()


def test_an_old_scan_a_damaged_file_and_an_empty_bucket_each_fail_alone(check, noaa, tmp_path):
    noaa.put_scan(scan(tmp_path, 3 * HOUR))
    stamps = "_".join(
        f"{mark}{ago(minutes * MINUTE):%Y%j%H%M}000"
        for mark, minutes in zip("sec", (30, 21, 20), strict=True)
    )
    uri = noaa.put_peer(f"OR_ABI-L2-RRQPEF-M6_G19_{stamps}.nc", b"\x89HDF\r\n\x1a\n cut short")
    said = check(DOMAIN)
    assert failed(said) == ["imagery for plains", "gfs", "mrms CONUS", "noaa east"]
    assert (
        "nothing new since" in said["imagery for plains"] and "35 min allowed" in said["imagery for plains"]
    )
    assert said["noaa east"].startswith(f"fail: {uri}: ") and said["dpr"].startswith("skip")
    assert said["retrieval"].startswith("ok: he for plains") and "climatology" in said["retrieval"]


def test_a_silent_source_is_asked_twice_and_no_more(check, noaa):
    noaa.fail("silence", "noaa-gfs")
    said = check(ALONE, "timeout_s = 1\nattempts = 20")
    assert "stalled" in said["gfs"] and "check the network" in said["gfs"]
    assert sum(request.fault == "silence" for request in noaa.requests) == 2
    assert said["retrieval"].startswith("skip")


def test_each_mistake_in_the_settings_has_its_own_line(check, monkeypatch):
    monkeypatch.setattr("flows.domains.has_satpy", lambda: False)
    domains = {
        "peru": "sector = 'conus'\nbox = [-81, -18, -68, 0]",
        "brazil": "box = [-34, -58, -22, -48]",
        "texas": "box = [25, -107, 37, -93]\nalgorithms = ['hydro']",
        "honduras": "sector = 'conus'\nbox = [-90, 10, -80, 20]\ndem = 'absent.tif'",
        "japan": "satellite = 'himawari'",
    }
    text = "".join(f"[domains.{name}]\nreferences = []\n{keys}\n" for name, keys in domains.items())
    said = check(f"{text}[alerts]\nurls = ['nowhere://{SECRET}']", "cache_gb = 0.1", free_gb=20)
    for name, outcome, words in [
        ("box of peru", "fail", 'set sector = "full-disk"'),
        ("box of brazil", "fail", "did you give latitude first?"),
        ("box of texas", "fail", "did you give latitude first?"),
        ("domain texas", "fail", "there is no algorithm 'hydro'"),
        ("box of honduras", "warn", "53%"),
        ("terrain of honduras", "fail", "absent.tif"),
        ("domain japan", "fail", "need satpy"),
        ("alerts", "fail", "address 1 of alerts.urls"),
        ("traffic", "warn", "downloaded twice"),
        ("disk", "fail", "will not fit: set retention.max_gb = "),
    ]:
        assert said[name].startswith(outcome) and words in said[name]


def test_settings_that_cannot_be_read_fail_with_the_cause(check):
    result = check("[retention]\nmin_free = 3", as_json=False)
    line, summary = result.stdout.splitlines()
    assert line.startswith("fail  settings: ") and line.endswith("the nearest is min_free_gb")
    assert (result.returncode, summary) == (1, "1 of 1 checks failed.")


def test_an_ascii_terminal_gets_every_line(check, monkeypatch):
    monkeypatch.setattr("sys.stdout", terminal := io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    check(ALONE, as_json=False)
    assert b"97.2\\xb0W" in terminal.buffer.getvalue() and terminal.buffer.getvalue().endswith(
        b"checks failed.\n"
    )
