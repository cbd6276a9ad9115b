"""What a run did, as its result and as its final state."""

from typing import NoReturn

from prefect.results import ResultStore
from prefect.states import Completed, Failed, State
from pydantic import BaseModel

from db.errors import driver_reason
from db.products.publishing import Slot, series_label
from flows.runtime.inputs import InputFile
from hecore.errors import FileError
from hecore.kinds import RAIN
from hecore.times import iso

_LONGEST_REASON = 400


class Report(BaseModel):
    """Each list holds a line for each product or file. `bad_files` gives the cause for each URI that is at fault."""

    published: list[str] = []
    product_ids: list[int] = []
    unchanged: int = 0
    scored: list[str] = []
    skipped: list[str] = []
    failed: list[str] = []
    bad_files: dict[str, str] = {}
    notes: list[str] = []
    matched: list[str] = []
    calibrated: list[str] = []
    starved: list[str] = []  # a line for each source that has stopped, or cannot be asked
    uncalibrated: dict[str, str] = {}  # why a series' last attempt gave no fit

    def blame(self, file: InputFile, error: FileError) -> None:
        self.failed.append(f"{file.name}: {error.cause}")
        self.bad_files[file.uri] = error.cause

    def record(self, slot: Slot, product_id: int | None) -> None:
        if product_id is None:
            self.unchanged += 1
            return
        what = f"{slot.period_hours}-hour total" if slot.period_hours else "rate"
        if slot.variable != RAIN or slot.lead_minutes:
            what = series_label(slot)
        self.published.append(
            f"{slot.domain} {slot.algorithm} {what} {iso(slot.time)} as product {product_id}"
        )
        self.product_ids.append(product_id)

    def add(self, other: "Report") -> None:
        self.published += other.published
        self.product_ids += other.product_ids
        self.unchanged += other.unchanged
        self.scored += other.scored
        self.skipped += [line for line in other.skipped if line not in self.skipped]
        self.failed += [line for line in other.failed if line not in self.failed]
        self.bad_files |= other.bad_files
        self.matched += other.matched
        self.calibrated += other.calibrated
        self.starved += other.starved
        self.uncalibrated |= other.uncalibrated

    @property
    def all_skipped(self) -> list[str]:
        return [
            *self.skipped,
            *(f"{name}: no new calibration: {why}" for name, why in self.uncalibrated.items()),
        ]

    @property
    def summary(self) -> str:
        rarer = {"matched": self.matched, "calibrated": self.calibrated, "scored": self.scored}
        return (
            f"{len(self.published)} published, {self.unchanged} already there, "
            f"{''.join(f'{len(lines)} {outcome}, ' for outcome, lines in rarer.items() if lines)}"
            f"{len(self.all_skipped)} skipped, {len(self.failed)} failed"
        )

    def as_state(self) -> State:
        """Failed, with the first reason where an operator sees it, if anything failed or a source has stopped."""
        if reasons := [*self.starved, *self.failed[:1]]:
            return Failed(message=f"{'; '.join(reasons)} ({self.summary})", data=self)
        return Completed(message="; ".join(self.notes) or self.summary, data=self)


def first_line(error: BaseException) -> str:
    """Short enough for a run's state, and never empty."""
    reason = driver_reason(error) if isinstance(error, Exception) else ""
    return reason[:_LONGEST_REASON] or type(error).__name__


def outcome_of(state: State) -> Report | BaseException:
    result = state.result(raise_on_failure=False)
    return result if isinstance(result, Report | BaseException) else RuntimeError(state.message)


def report_of(state: State, subject: str = "the run") -> Report:
    """A run that raised has no report of its own: its exception becomes one."""
    outcome = outcome_of(state)
    return outcome if isinstance(outcome, Report) else Report(failed=[f"{subject}: {first_line(outcome)}"])


def refuse_stored_results() -> None:
    """For the rest of this process. Prefect would fetch such a result and unpickle it, and no setting stops that.

    No flow of ours stores its result, so a state that points to a stored one was written by someone else.
    """
    for reader in ("read", "aread"):
        setattr(ResultStore, reader, _refuse)


def _refuse(*arguments: object, **options: object) -> NoReturn:
    raise PermissionError("a state in Prefect points to a stored result, which hydroest never loads")
