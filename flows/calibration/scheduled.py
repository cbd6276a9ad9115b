"""The flows that keep a domain calibrated, and the one by which an operator overrules them."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Literal

from prefect import flow
from prefect.states import State

from db import calibrations
from db.calibrations import in_use_now, note_calibrating
from db.connection import catalogue
from db.errors import SetupError
from flows.calibration.catch_up import MatchFinder, make_match
from flows.calibration.fitting import Calibrator
from flows.calibration.matching import MATCH_EVERY
from flows.domains import domain_named, intervals_of
from flows.runtime.domain_run import DomainRun
from flows.runtime.report import Report
from flows.runtime.runs import FLOW_PREFIX, RUN_BUDGET_S, reported
from flows.sources.checks import check_references, tell_trouble
from flows.sources.nwp import download_cache
from flows.sources.settings import Configuration, load_configuration
from hecore.algorithms.table import algorithm_named

# Ours. A first calibration is tried after this many scans, so that some can be held out.
_SCANS_BETWEEN_TRIES = 4


@flow(name=f"{FLOW_PREFIX}matches", flow_run_name="matches {domain}", persist_result=False)
def update_matches(domain: str) -> State:
    """Match each recent scan with MiRS and MRMS, newest first. Make the first calibration as soon as they allow.

    Args:
        domain: One of the domains in hydroest.toml.
    """
    return reported(f"matches {domain}", partial(_match, domain))


@flow(name=f"{FLOW_PREFIX}calibration", flow_run_name="calibration {domain}", persist_result=False)
def update_calibrations(domain: str, force: bool = False) -> State:
    """Fit each algorithm that is due to the newest matches, and promote the fit if it is better on held-out times.

    Args:
        domain: One of the domains in hydroest.toml.
        force: Fit now, though none is due.
    """
    return reported(f"calibration {domain}", partial(_calibrate, domain, force), any_failure=True)


@flow(
    name=f"{FLOW_PREFIX}choose-calibration", flow_run_name="{action} {calibration_id}", persist_result=False
)
def choose_calibration(action: Literal["pin", "unpin", "roll back"], calibration_id: int) -> State:
    """Overrule the schedule. The recent rates are then made again.

    Args:
        action: Pin gives it to every scan until it is unpinned. Roll back withdraws the one in use.
        calibration_id: As a run's artifacts and hydroest calibrations list show it.
    """
    return reported("choose calibration", partial(_choose, action, calibration_id), scheduled=False)


def _match(name: str, report: Report) -> None:
    configuration, now = load_configuration(), datetime.now(UTC)
    domain, deadline = domain_named(configuration, name), time.monotonic() + RUN_BUDGET_S
    wait = timedelta(minutes=configuration.matching.wait_minutes)
    end = now - (wait if "mirs" in domain.calibrate_against else min(wait, MATCH_EVERY))
    run = DomainRun.of(configuration, name, domain, live=True)
    start = end - timedelta(hours=configuration.matching.look_back_hours)
    asked = check_references(configuration, name, domain.calibrate_against, download_cache(configuration))
    waiting = MatchFinder(run).unmatched(start, end, report)
    for done, scan in enumerate(waiting, 1):
        report.add(make_match(run, scan))
        if time.monotonic() > deadline or done == len(waiting):
            break
        if done % _SCANS_BETWEEN_TRIES == 0:
            _start_cold(configuration, name, report, len(waiting) - done)
    _start_cold(configuration, name, report, len(waiting) - done if waiting else 0)
    tell_trouble(configuration, asked, report)


def _start_cold(configuration: Configuration, name: str, report: Report, scans_left: int) -> None:
    now = datetime.now(UTC)
    for algorithm, interval in intervals_of(configuration.domains[name]).items():
        if algorithm_named(algorithm).needs_calibration:
            Calibrator(name, {algorithm: interval}, configuration.retention).fit(now, report, "if lacking")
            if scans_left and (reason := report.uncalibrated.get(f"{name} {algorithm}")):
                note_calibrating(
                    catalogue(), name, algorithm, f"{reason}; {scans_left} scans are still to be matched"
                )


def _calibrate(name: str, force: bool, report: Report) -> None:
    configuration = load_configuration()
    intervals = intervals_of(domain_named(configuration, name))
    Calibrator(name, intervals, configuration.retention).fit(
        datetime.now(UTC), report, "now" if force else "if due"
    )


def _choose(action: str, calibration_id: int, report: Report) -> None:
    row, now = calibrations.stored_calibration(catalogue(), calibration_id), datetime.now(UTC)
    in_use = calibrations.calibration_for(catalogue(), row.domain, row.algorithm, now)
    if action == "pin":
        calibrations.pin(catalogue(), row.id)
    elif in_use is None or in_use.id != row.id:
        raise SetupError(
            f"calibration {row.id} is not in use: {in_use_now(catalogue(), row.domain, row.algorithm)}"
        )
    elif action == "unpin":
        calibrations.unpin(catalogue(), row.domain, row.algorithm)
    else:
        calibrations.roll_back(
            catalogue(),
            row.domain,
            row.algorithm,
            now,
            has_defaults=not algorithm_named(row.algorithm).needs_calibration,
        )
    report.notes.append(in_use_now(catalogue(), row.domain, row.algorithm))
