"""Calibrating every class of SCaMPR on a simulated full-disk sample: `python -m benchmarks.calibration`."""

import resource
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from hecore.algorithms.scampr.parameters import ScamprParameters
from hecore.algorithms.table import method_named
from hecore.calibration.fitting import calibrate_sample
from hecore.retrieval.calibration import Calibration

LAST = datetime(2024, 1, 1, tzinfo=UTC)


def simulated_piece(at: datetime, rows: int, satellite_lon_deg: float = -75) -> pd.DataFrame:
    """Matches over 100 boxes, with radar over part of them. It is there to be timed, and says nothing of skill."""
    random = np.random.default_rng(int(at.timestamp()))

    def noise(spread: float) -> np.ndarray:
        return spread * random.standard_normal(rows, np.float32)

    lat, east, window_k = (
        random.uniform(*ends, rows).astype(np.float32) for ends in ((-75, 75), (-75, 75), (195, 275))
    )
    is_radar = (np.abs(lat - 37) < 15) & (np.abs(east + 22) < 30) & (noise(1) > -0.5)
    sensor = np.where(is_radar, 0, random.integers(1, 4, rows))
    vapour_k = window_k - 0.4 * (window_k - 218) + noise(5)
    least_k = window_k - np.abs(noise(4))
    forcing_k = 228 - least_k + 0.5 * (vapour_k - window_k) - 0.1 * np.abs(lat) + noise(14)
    columns = {
        "time": pd.Timestamp(at),
        "lat": lat,
        "lon": (east + satellite_lon_deg + 180) % 360 - 180,
        "reference": (np.maximum(forcing_k, 0) / 12) ** 1.5 * np.exp(noise(0.5)),
        "reference_kind": pd.Categorical.from_codes(is_radar * 1, ["microwave", "radar"]),
        "sensor": pd.Categorical.from_codes(sensor, ["MRMS", "GPM GMI", "NOAA-20 ATMS", "NOAA-21 ATMS"]),
        "simulated": True,
        "C08": vapour_k - 0.1 * (window_k - 190) + noise(1.5),
        "C10": vapour_k,
        "C11": window_k - 0.3 + noise(1),
        "C14": window_k,
        "C15": window_k - 1 + noise(0.7),
        "t_min": least_k,
        "t_avg": window_k + noise(1),
    }
    columns |= {f"mean_{band.lower()}_less_window": columns[band] - window_k for band in ("C10", "C11")}
    environment = {"clear": 0, "pw": 40, "rh": 75, "rh_deep": 75, "t_surface": 295, "t_el": 210}
    return pd.DataFrame(columns | {name: np.float32(value) for name, value in environment.items()})


def timed_calibration(
    rows: int = 7_000_000, *, last: datetime = LAST, satellite_lon_deg: float = -75
) -> tuple[float, Calibration]:
    """Seconds to keep, fit without the newest day, score and fit on all. Simulating the rows does not count.

    The default is more rows than are kept. With it, every class has a fit of its own.
    """
    simulating_s, hours = 0.0, 96

    def pieces() -> Iterator[pd.DataFrame]:
        nonlocal simulating_s
        for hour in range(hours):
            before = time.perf_counter()
            piece = simulated_piece(last - timedelta(hours=hour), rows // hours, satellite_lon_deg)
            simulating_s += time.perf_counter() - before
            yield piece

    start = time.perf_counter()
    calibration = calibrate_sample(
        "scampr", method_named("scampr").training_sample(pieces(), ScamprParameters())
    )
    return time.perf_counter() - start - simulating_s, calibration


def main() -> None:
    seconds, calibration = timed_calibration()
    classes = calibration.parameters.classes
    print(f"simulated sample: {calibration.fitted_on.samples:,} matches kept")
    print(f"{len(classes)} classes, {sum(len(each.fits) for each in classes)} fits; {calibration.verdict}")
    print(f"{seconds:.1f} s; with the simulation, {time.process_time():.1f} s of CPU")
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB at most")
    print(f"{len(calibration.model_dump_json(indent=1)) / 1e6:.1f} MB of JSON")


if __name__ == "__main__":
    main()
