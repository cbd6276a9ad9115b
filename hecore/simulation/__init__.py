"""A simulated storm (`storm`, `true_rain`), written in the real formats. `demo_files` is the demo's input."""
