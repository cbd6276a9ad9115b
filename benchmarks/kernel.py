"""The Hydro-Estimator's kernel against the direct window scan, both on every core."""

import time

import numpy as np

import hecore
from benchmarks.full_disk import full_disk_kelvin
from tests.direct_hydro_estimator import direct_rate, share_that_differs

ROW_STEP = 16


def main() -> None:
    kelvin = full_disk_kelvin()
    rows = np.arange(0, len(kelvin), ROW_STEP)
    hecore.hydro_estimator(kelvin[2000:2100], pw=50, rh=70)  # compiles
    direct_rate(kelvin[:1], 50, 70)

    start = time.perf_counter()
    fast = hecore.hydro_estimator(kelvin, pw=50, rh=70)
    fast_s = time.perf_counter() - start
    start = time.perf_counter()
    direct = direct_rate(kelvin, 50, 70, rows=rows)
    direct_s = (time.perf_counter() - start) * len(kelvin) / len(rows)

    print(f"simulated full disk, {(kelvin < 250).mean():.1%} below 250 K")
    print(f"kernel       {fast_s:6.2f} s")
    print(f"direct scan  {direct_s:6.1f} s, scaled from one row in {ROW_STEP}")
    print(f"ratio        {direct_s / fast_s:6.0f}")
    print(f"pixels that differ: {share_that_differs(fast[rows], direct):.1e}")


if __name__ == "__main__":
    main()
