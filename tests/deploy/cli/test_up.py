import signal
import socket
import subprocess
import tempfile
from io import BytesIO

import httpx
import psutil
import pytest
from PIL import Image

from deploy.stack.ports import free_port
from tests.command_line import COMMAND, assert_refused, run_hydroest


@pytest.fixture
def home(monkeypatch):
    with tempfile.TemporaryDirectory(prefix="hydroest-test-") as folder:
        monkeypatch.setenv("HYDROEST_HOME", folder)
        yield folder


def test_the_demo_ends_on_a_portal_with_rain_and_ctrl_c_leaves_no_process(home):
    port = free_port()
    flags = ["--port", str(port), "--prefect-port", str(free_port([port]))]
    with subprocess.Popen([*COMMAND, "demo", *flags], stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert any(line.startswith("Ready") for line in demo.stdout)
            children = psutil.Process(demo.pid).children(recursive=True)
            portal = f"http://127.0.0.1:{port}"
            products = httpx.get(f"{portal}/api/products?algorithm=he&period_hours=0").json()["items"]
            assert len(products) == 13 and all(product["simulated"] for product in products)
            tile = httpx.get(f"{portal}/tiles/{products[0]['id']}/4/5/7.png")
            assert len(Image.open(BytesIO(tile.content)).convert("RGBA").getcolors()) > 6
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
    assert len(children) >= 3 and psutil.wait_procs(children, timeout=5)[1] == []


@pytest.mark.parametrize("flag", ["--port", "--prefect-port"])
def test_a_port_in_use_names_its_flag(home, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = {"--port": free_port(), "--prefect-port": free_port(), flag: taken.getsockname()[1]}
        result = run_hydroest("up", "--no-schedule", *(word for pair in ports.items() for word in pair))
    assert_refused(result, f"with {flag}", ports[flag])
