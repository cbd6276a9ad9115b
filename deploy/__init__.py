"""What runs the rest.

- `cli` is the `hydroest` command, and `stack` the servers that it starts.
- `worker` takes runs from Prefect, and `warm_worker` forks each from a process that holds the imports.
- `fetch_postgres` and `conda_forge` get PostgreSQL's programs.
"""
