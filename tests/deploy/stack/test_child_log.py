import logging
from io import BytesIO
from pathlib import Path

import pytest

from deploy.stack.child import copy_to_log

FULL = Path("/dev/full")


class Output(BytesIO):
    """A child's, which goes on after there is room again."""

    def __init__(self, log):
        super().__init__(b"lost\n" * 500 + b"kept\nand this\n")
        self.log = log
        log.symlink_to(FULL)

    def readline(self, limit):
        if (line := super().readline(limit)) == b"kept\n":
            self.log.unlink()
        return line


@pytest.mark.skipif(not FULL.exists(), reason="this system has no device that is always full")
def test_a_full_disk_is_said_once_for_all_logs_and_each_resumes_with_its_loss(tmp_path, capfd, caplog):
    logs = [tmp_path / f"{name}.log" for name in ("postgres", "prefect", "portal", "worker")]
    with caplog.at_level(logging.WARNING):
        for copier in [copy_to_log(Output(log), log) for log in logs]:
            copier.join()
    assert capfd.readouterr().err == ""
    [said] = caplog.messages
    assert f"{tmp_path} (No space left on device)" in said
    resumed = "\n[lines lost while this log could not be written: 500]\nkept\nand this\n"
    assert [log.read_text() for log in logs] == [resumed] * 4
