"""What every algorithm's constants share: they are frozen, checked, and load from JSON."""

from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from hecore.errors import FileError

MM_PER_INCH = 25.4


class Parameters(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """From a JSON object. What it leaves out keeps its default."""
        try:
            raw = Path(path).read_bytes()
            is_utf16 = raw.startswith((b"\xff\xfe", b"\xfe\xff"))
            return cls.model_validate_json(raw.decode("utf-16" if is_utf16 else "utf-8-sig", "replace"))
        except OSError as error:
            raise FileError(path, f"cannot be read: {error.strerror}") from error
        except ValidationError as error:
            first = error.errors()[0]
            raise FileError(path, f"{'.'.join(map(str, first['loc']))} {first['msg']}") from error

    def with_changes(self, **changes: Any) -> Self:
        """A copy that is checked as a new one is."""
        return self.model_validate(self.model_dump() | changes)


class Curve(Parameters):
    """Piecewise linear, and flat beyond its ends."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if not self.x or len(self.x) != len(self.y) or any(low >= high for low, high in pairwise(self.x)):
            raise ValueError("a curve needs rising x, and one y for each")
        return self

    def __call__(self, x: ArrayLike) -> NDArray:
        return np.interp(np.asarray(x), self.x, self.y)
