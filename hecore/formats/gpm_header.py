"""The `FileHeader` of NASA's Precipitation Processing System: lines of `Name=value;`."""

import re

import netCDF4


def gpm_header(dataset: netCDF4.Dataset) -> dict[str, str]:
    """Empty for a file that has none. NASA's subsetters keep it under a longer name."""
    texts = [str(dataset.getncattr(name)) for name in dataset.ncattrs() if name.endswith("FileHeader")]
    return dict(re.findall(r"(\w+)=([^;]*);", "".join(texts)))
