"""What every algorithm runs on. The algorithms themselves are in `hecore.algorithms`.

`retrieve` checks a scene (`screening`), corrects it (`adjustments`) and hands an `Algorithm` the `observation`.
`earlier_scans`, `lags`, `daylight`, `regions` and `reflectivity` serve the algorithms that want them.
Their `parameters` may come from a `calibration`, which `calibration_file` reads and checks.
"""
