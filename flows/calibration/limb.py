"""Fit the limb correction to GOES-East's and GOES-West's full disks, when an operator asks."""

import hashlib
import json
from datetime import datetime, timedelta
from functools import partial
from uuid import UUID

import pandas as pd
from prefect import flow
from prefect.runtime import flow_run
from prefect.states import State

from db.errors import SetupError
from flows.calibration.fitting import show_calibration
from flows.calibration.stored import store_calibration
from flows.domains import domain_named
from flows.runtime.inputs import scratch_folder
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, reported
from flows.sources.archive import ScanFile
from flows.sources.bucket import SourceError, Unreachable
from flows.sources.goes import GoesArchive
from flows.sources.nwp import download_cache
from flows.sources.settings import Configuration, load_configuration
from hecore.errors import InputError
from hecore.times import as_utc, iso

_BAND = "C13"
# A full disk starts every ten minutes.
_SLOT = timedelta(minutes=10)


@flow(
    name=f"{FLOW_PREFIX}calibrate-limb",
    flow_run_name="limb {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}",
    persist_result=False,
)
def calibrate_limb(start: datetime, end: datetime, domain: str | None = None, pairs: int = 16) -> State:
    """Fit the limb correction, and store it as a calibration of he. It is not used until it is pinned.

    Args:
        start: UTC, unless it names a zone.
        end: The last pair starts within ten minutes of this.
        domain: The domain that it is stored for. By default, the first that retrieves he.
        pairs: How many pairs of full disks to fetch at most, spread evenly over the period.
    """
    return reported("calibrate limb", partial(_calibrate, start, end, domain, pairs), scheduled=False)


def _calibrate(start: datetime, end: datetime, name: str | None, count: int, report: Report) -> None:
    # Here, since every worker imports this module to list its deployments.
    from hecore.calibration.limb.fitting import calibrate_pairs, draw_limb
    from hecore.calibration.limb.sources import gathered

    configuration, start, end = load_configuration(), as_utc(start), as_utc(end)
    name = _domain_for(configuration, name)
    if end < start or count < 1:
        raise SetupError("the period must not end before it starts, and pairs must be 1 or more")
    archive = GoesArchive(configuration.sources, download_cache(configuration))
    tables, uris = [], list[str]()
    for files in _listed(archive, start, end, count, report):
        try:
            tables.append(gathered([archive.fetch(file).path for file in files]).pairs)
        except Unreachable:
            raise
        except (InputError, SourceError) as error:
            report.skipped.append(f"the pair of {iso(files[0].start)}: {error}")
        else:
            uris += [file.uri for file in files]
    if not tables:
        raise SetupError(
            f"GOES-East and GOES-West have no sound pair of full disks from {iso(start)} to {iso(end)}"
        )
    table = pd.concat(tables, ignore_index=True)
    calibration = calibrate_pairs(table, files=[uri.rpartition("/")[2] for uri in uris])
    inputs = hashlib.sha256(json.dumps([uris, calibration.id]).encode()).hexdigest()
    with scratch_folder() as folder:
        draw_limb(calibration, table, plot := folder / "plots.png")
        row = store_calibration(calibration, name, inputs, plot=plot, flow_run_id=UUID(flow_run.id))
        show_calibration(row, calibration, plot)
    report.calibrated.append(f"{name} he as calibration {row.id}, not promoted: {calibration.verdict}")
    report.notes.append(f"{report.calibrated[-1]}; hydroest calibrations pin {row.id} puts it in use")


def _domain_for(configuration: Configuration, name: str | None) -> str:
    able = [
        each
        for each, domain in configuration.domains.items()
        if "he" in domain.algorithms and not domain.mosaic
    ]
    if name is not None:
        domain_named(configuration, name)
    if not able or name not in (None, *able):
        raise SetupError(
            f"a limb calibration is stored for a domain that retrieves he: {', '.join(able) or 'none does'}"
        )
    return name or able[0]


def _listed(
    archive: GoesArchive, start: datetime, end: datetime, count: int, report: Report
) -> list[tuple[ScanFile, ScanFile]]:
    last, found = (end - start) // _SLOT, []
    for slot in sorted({round(last * step / max(count - 1, 1)) for step in range(count)}):
        period = (time := start + slot * _SLOT), time + _SLOT - timedelta(milliseconds=1)
        east = archive.list_scans("east", "full-disk", *period, [_BAND])
        west = archive.list_scans("west", "full-disk", *period, [_BAND])
        if east and west:
            found.append((east[-1].files[0], west[-1].files[0]))
        else:
            report.skipped.append(f"{iso(time)}: GOES-{'West' if east else 'East'} has no full disk")
    return found
