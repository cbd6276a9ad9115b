"""What every run would import. Nothing here may start a thread or open a connection: runs are forked from it."""

import gc
from importlib import import_module

from numba.core.registry import cpu_target

# The libraries make a million objects that live to the end. Left alone, their pages stay shared with each run.
gc.set_threshold(50_000)
for module in ("deploy.warm_worker", "flows.runtime.run_guard", "hecore.maps.quicklook", "scipy.ndimage"):
    import_module(module)
# Numba would load its own implementations at the first call of a kernel, even of a cached one.
cpu_target.target_context.refresh()
gc.freeze()
