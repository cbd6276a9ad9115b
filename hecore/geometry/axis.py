"""Evenly spaced pixel centres."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hecore.errors import InputError

TOLERANCE_PIXELS = 0.2


@dataclass(frozen=True)
class Axis:
    first: float
    step: float
    size: int

    @classmethod
    def through(cls, centres: ArrayLike, name: str) -> "Axis":
        values = np.asarray(centres, dtype=np.float64)
        if values.ndim != 1 or values.size < 2:
            raise InputError(f"its {name} coordinate is not a row of two or more values")
        axis = cls(float(values[0]), float(values[-1] - values[0]) / (values.size - 1), values.size)
        if not np.all(np.abs(values - axis.centres) < TOLERANCE_PIXELS * abs(axis.step)):
            raise InputError(f"its {name} coordinate is not evenly spaced")
        return axis

    @property
    def centres(self) -> NDArray[np.float64]:
        return self.first + self.step * np.arange(self.size)

    @property
    def edges(self) -> NDArray[np.float64]:
        return self.first + self.step * (np.arange(self.size + 1) - 0.5)

    def reversed(self) -> "Axis":
        return Axis(self.first + self.step * (self.size - 1), -self.step, self.size)

    def index_of(self, values: NDArray) -> NDArray:
        """Fractional indices: a pixel's centre is a whole number."""
        return (values - self.first) / self.step

    def matches(self, other: "Axis") -> bool:
        tolerance = TOLERANCE_PIXELS * abs(self.step)
        return self.size == other.size and bool(np.all(np.abs(self.centres - other.centres) < tolerance))
