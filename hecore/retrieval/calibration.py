"""A calibration: an algorithm's fitted parameters, what they were fitted on, and their skill. It is stored as JSON."""

import hashlib
from os import PathLike
from pathlib import Path
from typing import Literal

from pydantic import AwareDatetime, NonNegativeInt, SerializeAsAny

from hecore.files import writing, written_whole
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.parameters import Parameters


class Skill(Parameters):
    """`hss` is at 1 mm/h. A score that the sample leaves undefined is None."""

    samples: NonNegativeInt
    raining: NonNegativeInt
    hss: float | None
    correlation: float | None
    volume_ratio: float | None
    spread_ratio: float | None
    rmse_mm_h: float


class HeldOut(Parameters):
    """The newest times, scored by a fit that saw none of them, and by the calibration that was in use."""

    first_time: AwareDatetime
    last_time: AwareDatetime
    skill: Skill
    in_use: Skill | None = None
    in_use_id: str | None = None


class FittedOn(Parameters):
    """`box` is west, south, east and north. A sample may have neither times nor positions."""

    samples: NonNegativeInt
    raining: NonNegativeInt
    references: tuple[str, ...] = ()
    first_time: AwareDatetime | None = None
    last_time: AwareDatetime | None = None
    box: tuple[float, float, float, float] | None = None
    files: tuple[str, ...] = ()
    imagers: tuple[str, ...] = ()
    simulated: bool = False


class DiagnosticTable(Parameters):
    """A table for people, such as the predictors that were chosen. No retrieval reads it."""

    title: str
    rows: tuple[dict[str, str | int | float | None], ...]


class Calibration(Parameters):
    """`verdict` says why it is, or is not, `better` than what was in use. `findings` are its diagnostics."""

    format_version: Literal[1] = 1
    algorithm: str
    fitted_on: FittedOn
    held_out: HeldOut | None = None
    better: bool = False
    verdict: str = "it has no held-out skill"
    findings: tuple[DiagnosticTable, ...] = ()
    parameters: SerializeAsAny[AlgorithmParameters]

    @property
    def id(self) -> str:
        """Of the algorithm and its parameters alone: equal ids give equal rates."""
        spelled = self.algorithm + self.parameters.model_dump_json()
        return hashlib.sha256(spelled.encode()).hexdigest()[:12]

    def save(self, path: str | PathLike[str]) -> None:
        with written_whole(Path(path)) as (draft,), writing(draft):
            draft.write_text(self.model_dump_json(indent=1), encoding="utf-8")
