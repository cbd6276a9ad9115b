"""Prove that a worker runs this code on this catalogue and store. One that did not would publish what is not there."""

import hashlib
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from affine import Affine
from obstore.exceptions import BaseError
from prefect import get_client
from prefect.context import hydrated_context
from rasterio.errors import RasterioError
from sqlalchemy.exc import SQLAlchemyError

from db.connection import catalogue
from db.errors import SetupError
from db.lent_files import is_lent, lent
from db.settings import Settings
from db.store import product_store
from flows.report import Report, first_line
from flows.scratch import scratch_folder
from flows.stored_results import refuse_stored_results
from hecore.rate_maps import CODE_VERSION
from hecore.retrieval.algorithms import ALGORITHMS


def _source_digest() -> str:
    root = Path(__file__).parents[1]
    files = sorted(file for room in ("db", "flows", "hecore") for file in (root / room).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


# Commits share a version number. It is taken on import, because a worker outlives an upgrade of its files.
SOURCE_DIGEST = _source_digest()


class Installation(NamedTuple):
    """`token_key` names a one-cell raster that is in the run's catalogue and store alone."""

    versions: tuple[tuple[str, str], ...]
    token_key: str


@contextmanager
def this_installation() -> Iterator[Installation]:
    with scratch_folder() as folder:
        cell = {"width": 1, "height": 1, "count": 1, "dtype": "uint8", "transform": Affine.scale(2, -2)}
        with rasterio.open(folder / "token.tif", "w", **cell) as token:
            token.write(np.ones((1, 1, 1), np.uint8))
        with lent(catalogue(), product_store(), folder / "token.tif") as key:
            yield Installation(_versions(), key)


def admit(installation: Installation, prefect_settings: dict[str, Any]) -> None:
    """On a worker, outside any task. It reports to the run's Prefect server, at the run's own address for it."""
    _require_same(installation)
    with hydrated_context({"settings_context": prefect_settings}):
        with get_client(sync_client=True) as client:
            problem = client.api_healthcheck()
        if problem is not None:
            raise _refusal(f"cannot reach Prefect at the run's PREFECT_API_URL: {first_line(problem)}")


def checked(installation: Installation, work: Callable[[], Report]) -> Report:
    _require_same(installation)
    refuse_stored_results()
    return work()


@lru_cache(maxsize=4)
def _require_same(installation: Installation) -> None:
    own = dict(_versions())
    for name, wanted in installation.versions:
        if own.get(name) != wanted:
            raise _refusal(f"has {name} {own.get(name, 'missing')}, and the run has {wanted}")
    _require_catalogue(installation.token_key)
    _require_store(installation.token_key)


def _require_catalogue(token_key: str) -> None:
    try:
        is_same = is_lent(catalogue(), token_key)
    except (SetupError, SQLAlchemyError) as error:
        raise _refusal(f"cannot use the catalogue: {first_line(error)}") from None
    if not is_same:
        raise _refusal("has another catalogue: give it the run's HYDROEST_DATABASE_URL")


def _require_store(token_key: str) -> None:
    """obstore and GDAL each have variables of their own."""
    try:
        product_store().size_bytes(token_key)
    except FileNotFoundError:
        location = Settings().store_location
        raise _refusal(f"has another store, {location}: give it the run's HYDROEST_STORE_URL") from None
    except (SetupError, BaseError, OSError) as error:
        raise _refusal(f"cannot use the store: {first_line(error)}") from None
    try:
        rasterio.open(product_store().gdal_path(token_key)).close()
    except RasterioError as error:
        raise _refusal(
            f"cannot read the store through GDAL, as AWS_S3_ENDPOINT names it: {first_line(error)}"
        ) from None


def _versions() -> tuple[tuple[str, str], ...]:
    algorithms = ((f"the algorithm {name}", str(chosen.version)) for name, chosen in ALGORITHMS.items())
    packages = ("hydro-estimator", CODE_VERSION), ("prefect", version("prefect"))
    return *packages, *algorithms, ("source files that hash to", SOURCE_DIGEST)


def _refusal(cause: str) -> SetupError:
    return SetupError(f"the Dask worker on {socket.gethostname()} with the home {Settings().home} {cause}")
