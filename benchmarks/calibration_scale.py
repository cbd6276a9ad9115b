"""Each way of calibrating on one and ten million simulated rows: `python -m benchmarks.calibration_scale [METHOD...]`.

Ten times the rows may take twelve times as long, in under 3 GB.
"""

import importlib
import importlib.util
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pandas as pd

from benchmarks.measure import Cost
from hecore.algorithms.table import method_named, names_with_a_method
from hecore.calibration.fitting import calibrate_sample, starting_parameters

SIZES = 1_000_000, 10_000_000
MOST_TIMES, MOST_GB = 12, 3
_PIECES = 20


def cost_of_calibrating(name: str, rows: int) -> Cost:
    """To keep, fit without the newest days, score, and fit on all. Simulating and compiling do not count."""
    simulated_piece = importlib.import_module(f"benchmarks.samples.{name}").simulated_piece
    method, start, simulating_s = method_named(name), starting_parameters(name, None), 0.0

    def pieces(rows: int) -> Iterator[pd.DataFrame]:
        nonlocal simulating_s
        for seed in range(_PIECES):
            before = time.perf_counter()
            piece = simulated_piece(rows // _PIECES, seed)
            simulating_s += time.perf_counter() - before
            yield piece

    calibrate_sample(name, method.training_sample(pieces(min(rows, 100_000)), start))
    began, simulating_s = time.perf_counter(), 0.0
    calibrate_sample(name, method.training_sample(pieces(rows), start))
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return Cost(time.perf_counter() - began - simulating_s, peak_gb)


def main(names: list[str]) -> int:
    failed = False
    for name in names or names_with_a_method():
        if importlib.util.find_spec(f"benchmarks.samples.{method_named(name).name}") is None:
            print(f"{name:9} has no simulated sample in benchmarks/samples")
            continue
        # A process for each run, so that each has a peak of its own.
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            small, large = pool.map(cost_of_calibrating, [name] * len(SIZES), SIZES)
        times = large.seconds / small.seconds
        within = times <= MOST_TIMES and large.peak_gb < MOST_GB
        failed |= not within
        verdict = "within" if within else "OVER"
        print(
            f"{name:9}{SIZES[0]:,} rows {small}   {SIZES[1]:,} rows {large}   {times:4.1f} times: {verdict}"
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
