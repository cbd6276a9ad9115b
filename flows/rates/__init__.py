"""From a scan in the bucket to its published rates, in this order:

1. `live` is the scheduled flow. It lists the bucket, through `flows.sources.goes` or `himawari`.
2. `catch_up` says which of the listed scans are pending, and takes each through the next steps.
3. `fetching` chooses a `ListedScan`'s files (`ScanFiles`), and brings them to this machine (`ScanJob`).
4. `inputs` picks the best sound files for each algorithm (`ScanInputs`), and writes the recipe.
5. `scans` retrieves the rate, and hands it to `flows.runtime.publication`, which stores the COG and its row.

`backfill` takes a past period through the same steps. `ingest` starts at step 4, with a folder's files.
`mosaics` joins two domains' published rates.
"""
