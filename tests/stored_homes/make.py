"""Add this release's simulated home, which all later ones must open: `python -m tests.stored_homes.make`.

A cluster is tens of megabytes, so the catalogue is kept as pg_dump's SQL. Never remake a home that was released.
"""

import os
import shutil
import subprocess
import tempfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from importlib.metadata import version
from pathlib import Path
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from sqlalchemy.orm import Session

import hecore
from db import calibrations, ledger
from db import ledger as failures
from db.calibrations import record_match
from db.connection import catalogue
from db.products.publishing import Recipe, Slot, Source
from db.scores import fold_old_tallies, record_comparisons
from db.store import product_store
from db.tables import LAYERS, Alert, LooseFile, Match
from deploy.stack import catalogue_alone
from deploy.stack.databases import spelled
from deploy.stack.postgres import postgres_binaries
from flows.calibration.stored import store_brought, store_calibration
from flows.runtime.publication import publish_raster
from hecore.accumulation.integration import integrate
from hecore.accumulation.sums import total_of, write_sums
from hecore.algorithms.table import algorithm_named, names_with_a_method
from hecore.calibration.sample import write_sample
from hecore.calibration.scenes import sample_of_scene
from hecore.formats.cog import Raster
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.kinds import INFRARED
from hecore.quality import Quality
from hecore.times import iso
from tests.command_line import run_hydroest
from tests.hecore.retrieval.scenes import clouds
from tests.rate_files import at
from tests.tally_rows import RADAR, comparison, tally

RELEASE = version("hydro-estimator")
GRID = LatLonGrid(Axis(19.99, -0.02, 4), Axis(-69.99, 0.02, 6))
SETTINGS = """\
# A simulated installation.
[domains.east]
box = [-70, 19, -69, 20]
algorithms = ["he", "scampr", "regional", "timelag"]
recalibrate = { he = "daily" }

[retention]
rates_days = 5
"""


def scan(minute):
    return Source("imagery", f"s3://simulated/scan-{minute}.nc", 1, f"{minute + 100:064x}", "abi-l1b")


def add_calibrations(scratch):
    """It rains 1 mm/h for each 4 K below 250 K. The limb is up to 6 K too cold."""
    frames = [clouds((40, 120), smoothness=3)[:, 2 * step :][:, :40].round() for step in range(4)]
    scenes = [
        xr.Dataset(
            {"C13": (("y", "x"), kelvin), "C14": (("y", "x"), kelvin), "pw": 50.0, "rh": 80.0},
            attrs={"pixel_km": 2, "time": at(10 * step - 60), "simulated": True},
        )
        for step, kelvin in enumerate(frames)
    ]
    scene = scenes[-1].assign(reference=(250 - scenes[-1]["C13"]).clip(0) / 4)
    pieces = [
        sample_of_scene(name, scene, algorithm_named(name).defaults, previous=scenes[:-1])
        for name in names_with_a_method()
    ]
    sample = pd.concat(pieces, axis=1)
    sample = sample.loc[:, ~sample.columns.duplicated()]
    write_sample(sample, scratch / "sample.parquet")
    counts = {"samples": len(sample), "raining": int((sample["reference"] >= 0.25).sum())}
    match = Match(
        domain="east", time=at(-30), inputs="a", flow_run_id=uuid4(), code_version=RELEASE, **counts
    )
    record_match(catalogue(), product_store(), match, scratch / "sample.parquet", [scan(-30), RADAR])
    for name in names_with_a_method():
        fit = hecore.calibrate(name, sample).model_copy(update={"better": True})
        row = store_calibration(fit, "east", "a", valid_from=at(-20), match_ids=[1], flow_run_id=uuid4())
        if name == "regional":
            calibrations.pin(catalogue(), row.id)
    kelvin = np.linspace(200, 290, 2000)
    pairs = {"t_east": kelvin, "t_west": kelvin - 6 * (290 - kelvin) / 90, "view_east": 10, "view_west": 65}
    store_brought(hecore.calibrate("limb", pd.DataFrame(pairs | {"simulated": True})), "east")


def add_products(scratch):
    """6 mm/h from 12:00 to 13:00, with one cell that was never seen."""
    values = np.full(GRID.shape, 6, np.float32)
    values[0, 0] = np.nan
    flags = np.full(GRID.shape, Quality.HIGH_VIEW_ANGLE, np.uint8)
    tags = {"units": "mm/h", "algorithm": "he", "algorithm_title": "Hydro-Estimator", "simulated": "true"}
    fit = calibrations.calibration_for(catalogue(), "east", "he", at(0))
    for minute in (0, 30, 60):
        times = {"start_time": iso(at(minute)), "end_time": iso(at(minute + 1))}
        recipe = Recipe(Slot("east", "he", 0, at(minute)), {"calibration": fit.content_id}, (scan(minute),))
        raster = Raster(values, flags, "EPSG:4326", GRID.transform, tags | times)
        publish_raster(raster, replace(recipe, calibration_id=fit.id))
        ledger.settle_scan(catalogue(), "east", at(minute), scan(minute).uri, float("inf"))
    rates = ledger.entries(catalogue(), "east", "he", 0, at(0), at(60))
    paths = [product_store().gdal_path(rate.store_key) for rate in rates]
    sums = integrate(paths, at(0), at(60), follow_motion=False)
    write_sums(sums, scratch / "sums.tif")
    parents = tuple(rate.id for rate in rates)
    recipe = Recipe(Slot("east", "he", 1, at(60)), {}, parent_ids=parents, input_rank=(3, 3600, 3))
    publish_raster(total_of(sums), recipe, scratch / "sums.tif")

    clouds = Raster(
        np.full(GRID.shape, 220), flags, "EPSG:4326", GRID.transform, tags | times | INFRARED.tags
    )
    publish_raster(clouds, Recipe(Slot("east", LAYERS, 0, at(60), "infrared"), {"source": "C13"}))


def add_the_rest():
    for part, references in (("folded", [4, 4]), ("", [8, 0])):
        fold_old_tallies(catalogue(), datetime.now(UTC))
        scored = comparison(at(0), product_id=1, part=part)
        record_comparisons(catalogue(), [(scored, [tally([6, 6], references, west=-70, south=10)])])
    ledger.record_check(catalogue(), "gfs", at(0), None)
    failures.note_outcomes(catalogue(), "east", [], {scan(90).uri: "it is cut short:\tat 1 kB \\ 20 °C"})
    with Session(catalogue()) as session, session.begin():
        session.add(
            Alert(subject="east he", since=at(0) + timedelta(days=1), announced=True, delivered=False)
        )
        session.add(LooseFile(store_key="east/he/rate/never-published.tif"))


def main():
    target = Path(__file__).parent / RELEASE
    target.mkdir()
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        for name in [name for name in os.environ if name.startswith("HYDROEST_")]:
            del os.environ[name]
        os.environ.update(HYDROEST_HOME=folder, PREFECT__RUNTIME__FLOW_RUN__ID=str(uuid4()))
        (home / "hydroest.toml").write_text(SETTINGS)
        with catalogue_alone(may_start=True, may_create=True) as found:
            os.environ["HYDROEST_DATABASE_URL"] = address = spelled(found.url)
            add_calibrations(home)
            add_products(home)
            add_the_rest()
            options = ["--no-owner", "--no-privileges", f"--file={target / 'catalogue.sql'}"]
            subprocess.run([postgres_binaries() / "pg_dump", *options, address], check=True)
            run_hydroest("backup", "--out", target / "backup.zip", check=True)
        shutil.copy(home / "hydroest.toml", target)
        shutil.copytree(home / "products", target / "products")


if __name__ == "__main__":
    main()
