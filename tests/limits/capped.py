"""The child process of `test_huge_files`: each case, under a cap on memory and processor time."""

import io
import json
import os
import resource
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import hecore.calibration.sample
import hecore.inspection
import hecore.processing.scene
from deploy.cli import main
from flows.sources.settings import load_configuration
from hecore.formats.elevation import read_elevation
from hecore.formats.radar_grid import read_radar
from hecore.geometry.box import Box
from portal.polygons.files import read_file

SPARE_BYTES, CPU_S = 700 * 2**20, 90


def settings(path):
    os.environ["HYDROEST_CONFIG"] = path
    load_configuration()


CALLS = {
    "open_scene": lambda *paths: hecore.processing.scene.open_scene(paths),
    "read_radar": lambda path: [grid.read() for grid in read_radar(Path(path))],
    "read_elevation": lambda path: read_elevation(Path(path), Box(-70, 10, -50, 20)),
    "read_sample": hecore.calibration.sample.read_sample,
    "polygon": lambda path: read_file(Path(path).read_bytes()),
    "settings": settings,
}


def outcome(name, *arguments):
    """Any other name is a command of `hydroest`."""
    sys.argv, said = ["hydroest", name, *arguments], io.StringIO()
    try:
        with redirect_stderr(said), redirect_stdout(said):
            CALLS[name](*arguments) if name in CALLS else main()
    except SystemExit as ending:
        return f"exit {ending.code}", said.getvalue().strip()
    except Exception as error:
        return type(error).__name__, str(error)
    return "read", ""


if __name__ == "__main__":
    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_S, CPU_S))
    for case, call in json.load(sys.stdin).items():
        print(json.dumps([case, outcome(*call)]), flush=True)
