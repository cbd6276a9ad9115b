"""What an operator sets.

- `installation`: where things are kept, from variables.
- `configuration`: `hydroest.toml`. The buckets in its `[sources]` table are in `flows.sources.settings`.
"""
