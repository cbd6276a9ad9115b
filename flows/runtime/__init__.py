"""What every flow stands on.

- `deployments` are what an operator sees in Prefect, and `run_guard` lets a worker run nothing else.
- `runs` and `report` tell what a run did, and `janitor` clears up after those that died.
- `domain_run` is a run's domain with its sources. `workers` and `dask_workers` do its steps.
- `inputs` is a file with its origin, and `publication` puts a finished raster in the store and the catalogue.
"""
