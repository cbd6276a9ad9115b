import subprocess
import sys

import psutil

WORKER = """
import multiprocessing, os, signal, time
from deploy import warm_worker

def hang():
    warm_worker.STOP_WITHIN_S = 0.1
    signal.signal(signal.SIGTERM, lambda *_: print("asked", flush=True))
    warm_worker.end_with_parent()
    time.sleep(0.2)
    print(os.getpid(), flush=True)
    time.sleep(20)
    print("outlived", flush=True)

if __name__ == "__main__":
    multiprocessing.get_context("forkserver").Process(target=hang).start()
"""


def test_a_hung_run_is_asked_and_then_made_to_end_when_its_worker_is_killed(tmp_path):
    (script := tmp_path / "worker.py").write_text(WORKER)
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as worker:
        assert psutil.pid_exists(int(worker.stdout.readline()))
        worker.kill()
        # The output ends when the run and the fork server have both gone.
        assert worker.stdout.read() == "asked\n"
