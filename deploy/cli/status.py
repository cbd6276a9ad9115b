"""Commands that only report: `status` on the service, `check` on whether it could run, `inspect` on a file."""

import json
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from db.errors import SetupError, driver_reason
from deploy.cli.gauge_flags import takes_gauge_flags
from deploy.cli.outputs import AsJson, one_line

if TYPE_CHECKING:
    from db.status import Status
    from hecore.formats.gauges import GaugeOptions


def status(as_json: AsJson = False) -> None:
    """Show the age of each source and product, the gaps and the last failures."""
    from sqlalchemy.exc import SQLAlchemyError

    from db.connection import catalogue
    from db.settings.installation import Settings
    from db.status import read_status
    from db.status.runs import paused_in_prefect
    from deploy.stack import running
    from deploy.stack.prefect_api import ask, external_api_url
    from flows.sources.settings import load_configuration

    with running() as stack:
        if stack is None and Settings().database_url is None:
            raise SetupError(f"nothing is running in {Settings().home}: start it with hydroest up")
        paused, unanswered = None, []
        if api_url := stack.prefect_api_url if stack else external_api_url():
            try:
                paused = paused_in_prefect(partial(ask, api_url))
            except SetupError as error:
                unanswered.append(str(error))
        try:
            state = read_status(catalogue(read_only=True), load_configuration(), datetime.now(UTC), paused)
        except SQLAlchemyError as error:
            raise SetupError(f"the catalogue cannot be read: {driver_reason(error)}") from None
        state.problems[:0] = unanswered
        state.ok = not state.problems
    print(json.dumps(state.model_dump(mode="json")) if as_json else "\n".join(map(one_line, _lines(state))))


def _lines(state: "Status") -> list[str]:
    def when(time: datetime | None) -> str:
        if time is None:
            return "never"
        minutes = max((state.time - time).total_seconds() / 60, 0)
        return f"{time:%Y-%m-%d %H:%M}Z ({f'{minutes:.0f} min' if minutes < 120 else f'{minutes / 60:.0f} h'} ago)"

    lines = ["All is well."] if state.ok else ["Problems", *(f"  {problem}" for problem in state.problems)]
    lines += ["", f"{'Sources':<26}{'newest':<34}checked"]
    for source in state.sources:
        times = f"{when(source.newest_time):<33} {when(source.checked_at)}{', late' * source.late}"
        lines.append(f"  {source.title:<23} {source.error if source.is_off else times}")
    lines += ["", f"{'Products':<26}{'newest rate':<34}newest 1-hour total"]
    for each in state.products:
        lines.append(
            f"  {f'{each.domain} {each.algorithm}':<23} {when(each.newest_time):<33} {when(each.newest_total_time)}"
        )
    if state.calibrations:
        lines += ["", f"{'Calibrations':<26}{'in use':<34}sample"]
    for fit in state.calibrations:
        since = "pinned" if fit.pinned else f"since {when(fit.valid_from)}"
        in_use = "none yet" if fit.calibration_id is None else f"{fit.calibration_id}, {since}"
        lines.append(f"  {f'{fit.domain} {fit.algorithm}':<23} {in_use:<33} {fit.progress}")
    if state.failures:
        lines += ["", "Last failures"]
    for failure in state.failures:
        aside = ", set aside" if failure.set_aside else ""
        lines.append(
            f"  {when(failure.last_at)}, attempt {failure.attempts}{aside}: {failure.subject}: {failure.reason}"
        )
    return [*lines, "", f"Stored products: {state.stored_bytes / 1e9:.2f} GB"]


def check(as_json: AsJson = False) -> None:
    """Try the settings, the disk, each source's newest file and one retrieval. It needs no server."""
    from flows.housekeeping.preflight import run_checks

    checks = []
    for each in run_checks():
        checks.append(each)
        if not as_json:
            print(one_line(f"{each.outcome:<5} {each.name}: {each.message}"), flush=True)
    failed = sum(each.outcome == "fail" for each in checks)
    if as_json:
        print(json.dumps({"ok": not failed, "checks": [each._asdict() for each in checks]}))
    else:
        print(f"{failed} of {len(checks)} checks failed." if failed else "No check failed. Next: hydroest up")
    raise typer.Exit(1 if failed else 0)


@takes_gauge_flags
def inspect(
    file: Annotated[
        Path, typer.Argument(help="An input, a reference, a product, a sample or a calibration.")
    ],
    as_json: AsJson = False,
    *,
    gauges: "GaugeOptions",
) -> None:
    """Say what a file holds."""
    from hecore import inspection

    facts = inspection.inspect(file, gauges)
    if as_json:
        print(json.dumps(facts, allow_nan=False))
        return
    tags = facts.pop("tags", {})
    facts |= {name: value for name, value in tags.items() if name not in facts}
    for name, value in facts.items():
        print(one_line(f"{name:<20}{_spelled(value)}"))


def _spelled(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(_spelled, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)
