"""From a scan in the bucket to its published rates.

- `live` is the scheduled flow, `backfill` does a past period, and `ingest` a folder.
- `catch_up` says which scans are missing, and `fetching` brings one's files to this machine.
- `scans` retrieves and publishes one scan. All three flows end there.
"""
