"""What has failed lately: runs, and files."""

from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from db.failures import ATTEMPTS_BEFORE_SET_ASIDE
from db.status.times import LOOK_BACK
from db.tables import Failure

_FAILURES_LISTED, _FILES_NAMED = 20, 5


class FailureStatus(BaseModel):
    domain: str
    subject: str
    attempts: int
    reason: str
    last_at: datetime
    set_aside: bool

    @property
    def is_of_a_run(self) -> bool:
        return "://" not in self.subject

    @property
    def name(self) -> str:
        """Without its bucket, host or query, which may be private."""
        last = self.subject.partition("?")[0].rpartition("/")[2]
        return f"the matches of {last}" if self.subject.startswith("match://") else last


def recent_failures(session: Session, now: datetime) -> list[FailureStatus]:
    """Newest first. Runs are listed before files, and files that are set aside before others, up to a limit."""
    is_file = Failure.subject.contains("://")
    is_aside = is_file & (Failure.attempts >= ATTEMPTS_BEFORE_SET_ASIDE)
    # A first attempt with no reason is most likely still running.
    ended = Failure.reason.is_not(None) | (Failure.attempts > 1)
    query = select(Failure, is_aside).where(ended, Failure.last_at >= now - LOOK_BACK)
    query = query.order_by(is_file, is_aside.desc(), Failure.last_at.desc()).limit(_FAILURES_LISTED)
    listed = [
        FailureStatus(
            domain=failure.domain,
            subject=failure.subject,
            attempts=failure.attempts,
            reason=failure.reason or "an attempt ended without a result",
            last_at=failure.last_at,
            set_aside=set_aside,
        )
        for failure, set_aside in session.execute(query)
    ]
    return sorted(listed, key=lambda failure: failure.last_at, reverse=True)


def failure_problems(failures: list[FailureStatus]) -> list[str]:
    """A file that has failed once or twice is no problem yet."""
    runs = [f"{each.subject} failed: {each.reason}" for each in failures if each.is_of_a_run]
    files = [
        f"{each.domain} has set aside {each.subject}: {each.reason}" for each in failures if each.set_aside
    ]
    more = ["more files are set aside: see the last failures"] if len(files) > _FILES_NAMED else []
    return [*runs, *files[:_FILES_NAMED], *more]
