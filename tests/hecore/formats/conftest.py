"""Files to read, and to spoil."""

from datetime import UTC, datetime

import numpy as np
import pytest

from hecore.simulation.abi_file import sector_around, write_abi


@pytest.fixture
def planted_k():
    """No two rows or columns alike, so that a flip or a shift shows."""
    return np.random.default_rng(1).uniform(200, 300, (260, 280))


@pytest.fixture
def abi_file(tmp_path, planted_k):
    start = datetime(2025, 9, 15, 18, 0, 21, tzinfo=UTC)
    return write_abi(tmp_path / "abi", planted_k, sector_around(25, -90, planted_k.shape), start)


@pytest.fixture
def michael(real_data):
    (path,) = real_data.glob("goes/g16-meso-20181009-michael/*.nc")
    return path
