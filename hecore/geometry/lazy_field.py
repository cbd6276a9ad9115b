"""Variables of a scene that are computed when, and only where, they are read.

A full-disk field is 118 MB, and a retrieval reads most of them one strip at a time.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing


class _Computed(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[..., NDArray]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(np.float32), compute

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> NDArray:
        picks = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = self._compute(*(np.atleast_1d(pick) for pick in picks))
        return np.asarray(values, self.dtype).reshape([pick.size for pick in picks if pick.ndim])


def lazy_field(
    dims: tuple[str, ...], shape: tuple[int, ...], compute: Callable[..., NDArray], units: str
) -> xr.Variable:
    """`compute` takes an array of indices for each dimension, and returns the block where they cross."""
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Computed(shape, compute)), {"units": units})
