"""From a scan in the bucket to its published rates, in this order:

1. `live` is the scheduled flow.
2. `catch_up` lists the bucket, says which scans are pending, and takes each through the next steps.
3. `fetching` chooses a `ListedScan`'s files (`ScanFiles`), and brings them to this machine (`ScanJob`).
4. `scans.process_scan` runs each algorithm. `inputs` gives it the best sound files (`ScanInputs`) and the recipe.
5. `scans` hands each rate to `flows.runtime.publication`, which stores the COG and its row.

`backfill` takes a past period through the same steps. `ingest` starts at step 4, with a folder's files.
`mosaics` joins two domains' published rates.
"""
