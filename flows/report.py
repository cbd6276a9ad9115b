"""What a run did, as its result and as its final state."""

from prefect.states import Completed, Failed, State
from pydantic import BaseModel

from db.publishing import Slot
from hecore.times import iso


class Report(BaseModel):
    """Each list holds a line for each product or file."""

    published: list[str] = []
    unchanged: int = 0
    skipped: list[str] = []
    failed: list[str] = []

    def record(self, slot: Slot, product_id: int | None) -> None:
        if product_id is None:
            self.unchanged += 1
        else:
            what = f"{slot.period_hours}-hour total" if slot.period_hours else "rate"
            self.published.append(
                f"{slot.domain} {slot.algorithm} {what} {iso(slot.time)} as product {product_id}"
            )

    def add(self, other: "Report") -> None:
        self.published += other.published
        self.unchanged += other.unchanged
        self.skipped += other.skipped
        self.failed += [line for line in other.failed if line not in self.failed]

    @property
    def summary(self) -> str:
        return (
            f"{len(self.published)} published, {self.unchanged} already there, "
            f"{len(self.skipped)} skipped, {len(self.failed)} failed"
        )

    def as_state(self) -> State:
        """Failed, with the first reason where an operator sees it, if anything failed."""
        if self.failed:
            return Failed(message=f"{self.summary}: {self.failed[0]}", data=self)
        return Completed(message=self.summary, data=self)


def report_of(state: State, subject: str = "the run") -> Report:
    """A run that raised has no report of its own: its exception becomes one."""
    result = state.result(raise_on_failure=False)
    if isinstance(result, Report):
        return result
    return Report(failed=[f"{subject}: {str(state.message).splitlines()[0]}"])
