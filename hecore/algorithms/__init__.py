"""The algorithms. Each defines its `ALGORITHM` in its own folder, and has one line in `table`.

Start at a folder's `__init__`, which leads from the equation to the fit. `auto_estimator` has no fit, and is one file.
No algorithm imports another: what they share is in `hecore.retrieval` and `hecore.calibration`.
"""
