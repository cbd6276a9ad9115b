"""Between a calibration and its row in the catalogue."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from uuid import UUID

from db.calibrations import calibration_for, record_calibration
from db.connection import catalogue
from db.errors import SetupError
from db.store import product_store
from db.tables import CalibrationRow
from flows.runtime.inputs import scratch_folder
from hecore.errors import FileError
from hecore.processing.rate_maps import CODE_VERSION
from hecore.retrieval.calibration import Calibration
from hecore.retrieval.calibration_file import load_calibration


def calibration_ids(domain: str, algorithms: Iterable[str], time: datetime) -> dict[str, int]:
    """What a scan at this time gets, for each algorithm that has one."""
    rows = (calibration_for(catalogue(), domain, algorithm, time) for algorithm in algorithms)
    return {row.algorithm: row.id for row in rows if row is not None}


def read_calibration(row: CalibrationRow) -> Calibration:
    with product_store().local_file(row.store_key) as path:
        try:
            calibration = load_calibration(path)
        except FileError as error:
            cause = error.cause
        else:
            if calibration.id == row.content_id:
                return calibration
            cause = "has been changed since it was stored"
    raise DamagedCalibration(
        f"{product_store().gdal_path(row.store_key)}: {cause}; roll calibration {row.id} back, or pin another"
    )


class DamagedCalibration(SetupError):
    """The stored file is not what was recorded."""


def store_calibration(
    calibration: Calibration,
    domain: str,
    inputs: str,
    *,
    valid_from: datetime | None = None,
    match_ids: Sequence[int] = (),
    plot: Path | None = None,
    flow_run_id: UUID | None = None,
) -> CalibrationRow:
    """With no `valid_from` it is never promoted: it serves only where it is named or pinned."""
    row = CalibrationRow(
        domain=domain,
        algorithm=calibration.algorithm,
        content_id=calibration.id,
        inputs=inputs,
        valid_from=valid_from,
        promoted=calibration.better and valid_from is not None,
        verdict=calibration.verdict if valid_from or flow_run_id else "a user brought it",
        fitted_on=calibration.fitted_on.model_dump(mode="json"),
        held_out=calibration.held_out.model_dump(mode="json") if calibration.held_out else {},
        match_ids=list(match_ids),
        flow_run_id=flow_run_id,
        code_version=CODE_VERSION,
    )
    with scratch_folder() as folder:
        calibration.save(folder / "calibration.json")
        return record_calibration(catalogue(), product_store(), row, folder / "calibration.json", plot)


def store_brought(calibration: Calibration, domain: str) -> CalibrationRow:
    """Once, however often it is brought."""
    return store_calibration(calibration, domain, f"brought {calibration.id}")
