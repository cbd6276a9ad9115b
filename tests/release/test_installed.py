"""`make release-check`: the last commit, installed as its users install it."""

import re
import shutil
import signal
import subprocess
import tarfile
import tempfile
import time
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import httpx
import numpy as np
import pytest
import rasterio
from PIL import Image

from deploy.stack.home import free_port, http_url
from tests.release.installations import CHECKOUT, UNPRIVILEGED, Installation, pythons, succeeded, uv

pytestmark = [pytest.mark.release, pytest.mark.timeout(3600)]

MOISTURE = ("--pw", "60", "--rh", "85")
PAGES = ("/", "/validation", "/downloads", "/status", "/about", "/api/docs", "/stac", "/healthz", "/metrics")
IMPORT_ALL = """
import importlib, pkgutil, portal.wsgi
for name in ("hecore", "db", "flows", "portal", "deploy"):
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
        if not module.name.endswith(("__main__", "migrations.env")):
            try:
                importlib.import_module(module.name)
            except ModuleNotFoundError as error:
                print(error.name.partition(".")[0])
"""


@pytest.fixture(scope="module")
def outside():
    with tempfile.TemporaryDirectory(prefix="hydroest-release-") as name:
        Path(name).chmod(0o755)
        succeeded(["git", "clone", CHECKOUT, Path(name, "clone")])
        yield Path(name).resolve()


@pytest.fixture(scope="module")
def built(outside):
    """The sdist, and the wheel that is built from it."""
    uv("build", outside / "clone", "--out-dir", outside / "dist")
    return next(outside.glob("dist/*.tar.gz")), next(outside.glob("dist/*.whl"))


@pytest.fixture(scope="module")
def wheel(outside, built):
    """Read-only, on the oldest Python, for a user who has no folder of their own."""
    if not (usable := pythons(UNPRIVILEGED)):
        pytest.fail("no Python 3.11 or newer can be run by an unprivileged user")
    installation = Installation(outside / "wheel", UNPRIVILEGED).install(usable[0], built[1])
    installation.make_read_only()
    installation.variables["HOME"] = "/nonexistent"
    return installation


@pytest.fixture(scope="module")
def git(outside):
    """On the newest Python."""
    return Installation(outside / "git").install(pythons()[-1], f"git+{(outside / 'clone').as_uri()}")


@pytest.fixture(scope="module")
def lowest(outside, built):
    """Each direct dependency at its lower bound."""
    options = ("--resolution=lowest-direct", "--only-binary=:all:", "-r", outside / "clone/pyproject.toml")
    return Installation(outside / "lowest").install(pythons()[0], built[1], *options)


@pytest.fixture
def installed(request):
    return request.getfixturevalue(request.param)


def retrieve(installed, scan, *more, **variables):
    work = installed.folder / "work"
    arguments = ("retrieve", shutil.copy(scan, work), "--out", "rate.tif", "--png", "rate.png")
    result = installed.run("hydroest", *arguments, *(more or MOISTURE), NUMBA_DEBUG_CACHE=1, **variables)
    assert len(Image.open(work / "rate.png").convert("RGB").getcolors(1 << 24)) > 10
    return result


@contextmanager
def serving(installed, command):
    port = free_port()
    prefect_port = free_port([port])
    argv = [installed.program("hydroest"), command, f"--port={port}", f"--prefect-port={prefect_port}"]
    with (
        subprocess.Popen(argv, stdout=subprocess.PIPE, text=True, **installed.options()) as process,
        httpx.Client(base_url=http_url(port), timeout=300, trust_env=False) as portal,
        httpx.Client(base_url=http_url(prefect_port), timeout=300, trust_env=False) as prefect,
    ):
        try:
            assert any(line.startswith("Ready") for line in process.stdout)
            prefect.auth = tuple((installed.folder / "home/secrets/prefect-login").read_text().split(":"))
            yield portal, prefect
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def assets_of(server, address):
    """The page, and each script and style sheet of it, must load."""
    page = server.get(address, follow_redirects=True).raise_for_status().text
    assets = re.findall(r'(?:src|href)="(/[^"]+\.(?:js|css))[?"]', page)
    return [server.get(asset).raise_for_status() for asset in assets]


def test_the_sdist_holds_the_commit_and_nothing_else(outside, built):
    with tarfile.open(built[0]) as sdist:
        held = {name.partition("/")[2] for name in sdist.getnames()}
    tracked = succeeded(["git", "ls-files"], cwd=outside / "clone").stdout.splitlines()
    assert held == {name for name in tracked if not name.startswith(".ci/")} | {"PKG-INFO"}


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13", "3.14"])
def test_every_dependency_has_a_wheel(outside, python):
    options = (f"--python-version={python}", "--only-binary=:all:")
    assert "numba==" in uv("pip", "compile", outside / "clone/pyproject.toml", *options).stdout


@pytest.mark.parametrize("installed", ["wheel", "git", "lowest"], indirect=True)
def test_no_module_needs_more_than_the_declared_packages(installed):
    missing = set(installed.run("python", "-P", "-c", IMPORT_ALL).stdout.split())
    assert missing <= {"satpy", "pyresample", "dask", "distributed", "prefect_dask"}


@pytest.mark.parametrize("installed", ["wheel", "git", "lowest"], indirect=True)
def test_a_real_scan_gives_the_checkouts_rain_and_compiles_once(installed, michael, hydroest, tmp_path):
    assert "data saved" in retrieve(installed, michael).stdout
    again = retrieve(installed, michael)
    assert "data loaded" in again.stdout and "data saved" not in again.stdout
    assert "matplotlib" not in again.stderr.lower()
    assert hydroest("retrieve", michael, *MOISTURE, "--out", tmp_path / "rate.tif").returncode == 0
    with (
        rasterio.open(tmp_path / "rate.tif") as ours,
        rasterio.open(installed.folder / "work/rate.tif") as its,
    ):
        assert np.nanmax(its.read()) > 20
        np.testing.assert_allclose(its.read(), ours.read(), atol=0.01)


def test_with_no_home_of_either_kind_a_scan_and_a_forecast_are_still_read(wheel, michael, tmp_path):
    from hecore.formats.imagery import list_images
    from hecore.geometry.grids import Axis, LatLonGrid
    from hecore.simulation.grib_files import write_gfs

    cycle = list_images(michael)[0].start.replace(hour=18, minute=0, second=0, microsecond=0)
    gfs = write_gfs(tmp_path, LatLonGrid(Axis(45, -1, 36), Axis(255, 1, 41)), cycle, 2)
    result = retrieve(wheel, michael, "--gfs", shutil.copy(gfs, wheel.folder / "work"), HYDROEST_HOME=None)
    assert f"data saved to '{wheel.folder}/tmp/hydroest-cache-" in result.stdout


@pytest.mark.parametrize("installed", ["wheel", "git"], indirect=True)
def test_the_demo_ends_on_a_whole_portal(installed):
    with serving(installed, "demo") as (portal, prefect):
        rates = portal.get("/api/products?algorithm=he&period_hours=0").json()["items"]
        assert len(rates) == 13
        tile = portal.get(f"/tiles/{rates[0]['id']}/4/5/7.png").raise_for_status()
        assert len(Image.open(BytesIO(tile.content)).convert("RGBA").getcolors()) > 6
        assets = [
            each for page in (*PAGES, f"/products/{rates[0]['id']}") for each in assets_of(portal, page)
        ]
        assert any("leaflet" in asset.url.path for asset in assets)
        assert any("/portal/js/" in asset.url.path for asset in assets)
        assert portal.get("/basemap/4/5/7.json").raise_for_status().json()
        assert assets_of(prefect, "/")


@pytest.mark.parametrize("installed", ["wheel", "lowest"], indirect=True)
def test_the_service_serves_its_pages_and_runs_a_flow(installed):
    with serving(installed, "up") as (portal, prefect):
        for page in (*PAGES, "/api/openapi.json", "/api/products"):
            assets_of(portal, page)
        deadline = time.monotonic() + 900
        while not (found := prefect.get("/api/deployments/name/hydroest-watch/watch")).is_success:
            assert time.monotonic() < deadline
            time.sleep(1)
        prefect.post(f"/api/deployments/{found.json()['id']}/create_flow_run", json={}).raise_for_status()
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        wanted = {"flow_runs": ended, "deployments": {"name": {"any_": ["watch"]}}}
        while not (runs := prefect.post("/api/flow_runs/filter", json=wanted).json()):
            assert time.monotonic() < deadline
            time.sleep(1)
    log = (installed.folder / "home/logs/worker.log").read_text()
    assert runs[0]["state_type"] == "COMPLETED", f"{runs[0]['state']['message']}\n{log[-20_000:]}"
