"""A scan in the bucket that is to be made, with all that it takes."""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from operator import attrgetter

from db.tables import SettledScan
from flows.assignment import Assignment
from flows.sources.goes import ScanFile
from hecore.retrieval.algorithms import algorithm_named

# A scan's name in the bucket, and its file, give starts that differ by less than this.
SAME_SCAN = timedelta(seconds=10)


@dataclass(frozen=True)
class Wanted:
    """`files` are window bands, best first. `earlier` is the scan before, for an algorithm that uses one.

    `others` are the further bands that the algorithms take, and `calibration_ids` are by algorithm.
    `lagging` are the earlier scans' bands that those calibrations use.
    """

    start: datetime
    files: tuple[ScanFile, ...]
    earlier: tuple[ScanFile, ...]
    others: tuple[ScanFile, ...] = ()
    calibration_ids: dict[str, int] = field(default_factory=dict)
    lagging: tuple[ScanFile, ...] = ()
    step_minutes: float | None = None

    def before(self, file: ScanFile) -> ScanFile | None:
        """That band of the scan before."""
        return next((each for each in self.earlier if each.band == file.band), None)

    def signature(
        self, assignment: Assignment, file: ScanFile, previous: ScanFile | None, lost: Collection[str] = ()
    ) -> str:
        """The scan is made again when this changes. `lost` are the URIs that did not serve."""
        return self._spelled(assignment, file, previous, lost, attrgetter("version"))

    def is_settled(self, assignment: Assignment, last: SettledScan) -> bool:
        """Whether it was made from the best that is on offer now."""
        file, previous = self.files[0], self.before(self.files[0])
        if last.inputs == self.signature(assignment, file, previous):
            return True
        # Release 0.1.0 kept no ETags. What it made stands, unless a file has been written since.
        used = filter(None, (file, previous, *self.others, *self.lagging))
        is_replaced = any(each.modified and each.modified > last.settled_at for each in used)
        return not is_replaced and last.inputs == self._spelled(
            assignment, file, previous, (), attrgetter("uri")
        )

    def _spelled(
        self,
        assignment: Assignment,
        file: ScanFile,
        previous: ScanFile | None,
        lost: Collection[str],
        name_of: Callable[[ScanFile], str],
    ) -> str:
        versions = {name: algorithm_named(name).version for name in assignment.domain.algorithms}
        others = [name_of(other) for other in self.others if other.uri not in lost]
        more = [others, self.calibration_ids] if others or self.calibration_ids else []
        if lagging := [name_of(each) for each in self.lagging if each.uri not in lost]:
            more.append(lagging)
        return json.dumps(
            [name_of(file), previous and name_of(previous), versions, assignment.settings, *more]
        )
