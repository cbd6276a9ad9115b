"""Time and peak memory of a command."""

import subprocess
import sys
from dataclasses import dataclass

HYDROEST = [sys.executable, "-m", "deploy.cli"]
# A child inherits its parent's peak memory, so a small process stands between.
_METER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9)
"""


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    peak_gb: float

    def __str__(self) -> str:
        return f"{self.seconds:6.1f} s  {self.peak_gb:5.2f} GB"


def cost_of(*command: object) -> Cost:
    printed = subprocess.check_output([sys.executable, "-c", _METER, *map(str, command)], text=True)
    return Cost(*map(float, printed.split()))


def median_costs(*commands: list, rounds: int = 3) -> list[Cost]:
    """The commands take turns, after one round that fills their caches."""
    turns = [[cost_of(*command) for command in commands] for _ in range(rounds + 1)][1:]
    return [sorted(costs)[rounds // 2] for costs in zip(*turns, strict=True)]
