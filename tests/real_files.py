"""The real files that several tests use."""

import pytest


@pytest.fixture(scope="session")
def michael(real_data):
    return next(real_data.glob("goes/g16-meso-20181009-michael/*C13*"))


@pytest.fixture(scope="session")
def california(real_data):
    return real_data / "goes" / "g17-meso-20191201-atmospheric-river"


@pytest.fixture(scope="session")
def merged_infrared(real_data):
    return sorted(real_data.glob("matched/mergir-*/merg_*"))
