import re
from pathlib import Path

import numpy as np

from hecore.algorithms.table import ALGORITHMS
from hecore.formats.cog import read_header, read_values
from tests.weather import recent_slots, scan_file

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"


def test_the_manual_s_new_algorithm_reaches_the_command_line(hydroest, tmp_path, monkeypatch):
    [example] = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)
    names = {"__name__": __name__}
    exec(re.sub(r"(?m)^   ", "", example), names)
    monkeypatch.setitem(ALGORITHMS, "gpi", names["ALGORITHM"])
    scan, out = scan_file(tmp_path, recent_slots(1)[0], kelvin=220), tmp_path / "rate.tif"
    assert hydroest("retrieve", scan, "--algorithm", "gpi", "--out", out).returncode == 0
    assert read_header(out).tags["algorithm_title"] == "GOES Precipitation Index"
    assert np.nanmedian(read_values(out)) == 3 and np.isnan(read_values(out)).any()
