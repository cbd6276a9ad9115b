"""What every algorithm's fit shares. The fits themselves are in `hecore.algorithms`, each as a `method.Method`.

`scenes` holds `hecore.calibrate`. It makes a `sample` of infrared matched with a reference (`sample_checks`,
`sample_csv`), which `fitting` fits and then judges by its skill at held-out times.
`regression`, `distributions` and `diagnostics` are the fits' tools. `radar` corrects a reference before it is matched,
and `limb` fits the limb correction.
"""
