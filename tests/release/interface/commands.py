"""Commands and their flags; and, from running them on simulated files, `--json` keys and products' tags."""

import json
from enum import Enum
from typing import Literal, get_args, get_origin

import rasterio
from typer.main import get_command

from db.status import Status
from deploy.cli import app
from hecore.algorithms.table import ALGORITHMS, names_with_a_method
from hecore.retrieval.retrieve import ADJUSTMENTS
from hecore.times import iso
from tests.catalogue_rows import record_stand_in_calibration
from tests.rate_files import NOON, at
from tests.release.interface.listing import REQUIRED, default, entry
from tests.release.interface.shapes import given, keys
from tests.storm_files import radar_file, scan_files


def _takes(kind):
    if get_origin(kind) is Literal:
        return [f'takes "{choice}"' for choice in get_args(kind)]
    if get_args(kind):
        return [trait for inner in get_args(kind) for trait in _takes(inner)]
    if issubclass(kind, Enum):
        return [f'takes "{choice.value}"' for choice in kind]
    return ["switch" if kind is bool else f"takes {kind.__name__}"]


def _command(name, command):
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        traits = (
            each.required and REQUIRED,
            *_takes(each.type_descriptor.annotation),
            (each.multiple or each.nargs == -1) and "several",
            each.default is not None and default(each.default),
        )
        if each in arguments:
            yield entry(f"{name} > argument {arguments.index(each) + 1}", *traits)
        else:
            yield from (entry(f"{name} > {flag}", *traits) for flag in each.opts)
            yield from (entry(f"{name} > {flag}", "switch") for flag in each.secondary_opts)
    for inner_name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{name} {inner_name}", inner)


def flags():
    yield from _command("hydroest", get_command(app))
    for kind, names in (
        ("algorithm", ALGORITHMS),
        ("adjustment", ADJUSTMENTS),
        ("calibration method", names_with_a_method()),
    ):
        yield from (f"{kind} {name}" for name in names)


def outputs(hydroest, catalogue, store, tmp_path):
    def run(*arguments):
        result = hydroest(*arguments)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout) if "--json" in arguments else None

    (folder := tmp_path / "in").mkdir()
    scan, radar = scan_files(folder, NOON, 1)["C13"], radar_file(folder, NOON, 1)
    rate, total = tmp_path / "rate.tif", tmp_path / "total.tif"
    run("retrieve", scan, "--out", rate)
    run("accumulate", rate, "--start", iso(NOON), "--end", iso(at(5)), "--out", total)
    record_stand_in_calibration(catalogue, store, tmp_path, NOON)

    for kind, file in {"imagery": scan, "radar": radar, "rate": rate, "total": total}.items():
        yield from keys(f"inspect --json, {kind}", run("inspect", file, "--json") | {"tags": None})
    yield from keys("validate --json", run("validate", rate, radar, "--json"))
    yield from keys("ablate --json", run("ablate", folder, "--json"))
    yield from keys("calibrations list --json", run("calibrations", "list", "--json"))
    status = Status.model_json_schema(mode="serialization")
    yield from given("status --json", status, status["$defs"])
    for product in (rate, rate.with_suffix(".quality.tif"), total, total.with_suffix(".quality.tif")):
        with rasterio.open(product) as dataset:
            tags = dataset.tags()
            yield entry(
                product.name, dataset.dtypes[0], f"no data {dataset.nodata}", f"units {tags['units']}"
            )
            yield from (f"{product.name} > tag {name}" for name in tags if name.islower())
