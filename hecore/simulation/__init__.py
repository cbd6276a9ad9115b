"""A simulated storm and its rain (`storm`), written in the real formats. `demo_files` is the demo's input."""
