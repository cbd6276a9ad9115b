"""Run compiled kernels on every core, and give memory back between the large steps.

Kernels release the GIL and run on plain threads. Numba's own thread pool aborts the process when
two callers enter it at once under its portable layer, and Prefect runs tasks on threads.
"""

import ctypes
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba

from hecore.kernel_cache import cached

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


def kernel(function: Callable) -> Any:
    """Compile on first use, and keep the code for later runs."""
    return cached(numba.njit(nogil=True, error_model="numpy")(function))


def in_strips(work: Callable[[slice], object], rows: int, rows_per_strip: int = 64) -> None:
    """Call `work` on each strip of rows, on as many threads as `NUMBA_NUM_THREADS` allows."""
    strips = [slice(top, min(top + rows_per_strip, rows)) for top in range(0, rows, rows_per_strip)]
    if len(strips) == 1:  # a thread would cost more than a small image's work
        work(strips[0])
        return
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(work, strips))


# Give freed memory back between the large steps of one run.


def return_free_memory() -> None:
    """glibc keeps what each thread has freed, some 0.4 GB after a full disk. Other C libraries lack the call."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
