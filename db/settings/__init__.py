"""What an operator sets.

- `installation`: where things are kept, from variables.
- `configuration`: `hydroest.toml`, and `sources` its table of buckets.
"""
