import re
from pathlib import Path

import numpy as np

from hecore.algorithms.table import ALGORITHMS
from hecore.formats.cog import read_header, read_values
from hecore.retrieval.algorithm import Algorithm
from tests.weather import recent_slots, scan_file

PAGE = Path(__file__).parents[3] / "docs" / "architecture.md"


def test_the_manual_s_new_algorithm_reaches_the_command_line(hydroest, tmp_path, monkeypatch):
    module, entry = (
        re.sub(r"(?m)^   ", "", block) for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.S)
    )
    names = {"Algorithm": Algorithm, "__name__": __name__}
    exec(module, names)
    monkeypatch.setitem(ALGORITHMS, "gpi", eval(entry, names))
    scan, out = scan_file(tmp_path, recent_slots(1)[0], kelvin=220), tmp_path / "rate.tif"
    assert hydroest("retrieve", scan, "--algorithm", "gpi", "--out", out).returncode == 0
    assert read_header(out).tags["algorithm_title"] == "GOES Precipitation Index"
    assert np.nanmedian(read_values(out)) == 3 and np.isnan(read_values(out)).any()
