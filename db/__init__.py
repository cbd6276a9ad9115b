"""The catalogue in PostgreSQL, the store of files, and the settings. It holds no science.

`tables` declares the catalogue, and `migrations` and `schema` build it. `products`, `calibrations`, `scores` and
`ledger` read and write its rows. `store` holds the files, `status` says how the service is doing, and `backup`
saves and restores it all.
"""
