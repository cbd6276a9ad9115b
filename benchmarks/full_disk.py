"""The simulated 5424² scan that every benchmark uses."""

from datetime import UTC, datetime
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from hecore.simulation.abi_file import full_disk, write_abi
from hecore.simulation.storm import bands_from_window

START = datetime(2025, 9, 15, 18, 0, 20, tzinfo=UTC)
GRID = full_disk()


def full_disk_kelvin(seed: int = 0) -> NDArray:
    """Cloud of every size from 4 km to 1,000 km. A fifth of the square is below 250 K; space is NaN."""
    random = np.random.default_rng(seed)
    size = GRID.shape[0]
    field = np.zeros(GRID.shape, np.float32)
    for cell in 2 ** np.arange(1, 10):
        noise = random.standard_normal((size // cell + 2,) * 2, np.float32)
        field += min(cell, 128) ** 0.75 * cv2.resize(noise, GRID.shape, interpolation=cv2.INTER_CUBIC)
    on_earth = ~np.isnan(GRID.view_cosines(np.arange(size), np.arange(size)))
    shares = np.array([0, 0.004, 0.05, 0.2 / on_earth.mean(), 0.5, 1])
    kelvin = np.interp(field, np.quantile(field[on_earth][::50], shares), (186, 203, 225, 250, 282, 302))
    return np.where(on_earth, kelvin, np.nan).astype(np.float32)


def write_full_disk(folder: Path, start: datetime = START, seed: int = 0) -> Path:
    return write_abi(folder, full_disk_kelvin(seed), GRID, start, sector="F")


def full_disk_bands(seed: int = 0) -> dict[str, NDArray]:
    """Bands 8, 10, 11, 13, 14 and 15, each with noise, so that its file is about as large as a real one."""
    window_k = full_disk_kelvin(seed)
    return {"C13": window_k} | bands_from_window(window_k, seed=seed)


def write_full_disk_bands(folder: Path, start: datetime = START, seed: int = 0) -> dict[str, Path]:
    return {
        band: write_abi(folder, kelvin, GRID, start, band=int(band[1:]), sector="F")
        for band, kelvin in full_disk_bands(seed).items()
    }
