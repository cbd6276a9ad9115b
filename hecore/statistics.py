"""The count, extremes and mean of a field's known values."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_BLOCK_ROWS = 128


@dataclass(frozen=True)
class Statistics:
    """With no known value, the three figures are None."""

    valid: int
    min: float | None
    max: float | None
    mean: float | None

    @classmethod
    def of(cls, image: NDArray) -> "Statistics":
        return cls.of_blocks(image[top : top + _BLOCK_ROWS] for top in range(0, len(image), _BLOCK_ROWS))

    @classmethod
    def of_blocks(cls, blocks: Iterable[NDArray]) -> "Statistics":
        count, low, high, total = 0, np.inf, -np.inf, 0.0
        for block in blocks:
            known = block[np.isfinite(block)]
            if known.size:
                count, total = count + known.size, total + float(known.sum(dtype=np.float64))
                low, high = min(low, float(known.min())), max(high, float(known.max()))
        return cls(count, low, high, total / count) if count else cls(0, None, None, None)
