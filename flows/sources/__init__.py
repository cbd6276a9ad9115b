"""NOAA's open buckets and NASA's Earthdata.

- `settings`: the buckets' names and folders, which `[sources]` in hydroest.toml can change.
- `bucket` reads one bucket, `archive` lists its folders by time, and `cache` keeps what was fetched.
- `downloads` fetches one step's files, and counts their failures.
- Imagery: `goes` and `himawari`.
- The weather model: `gfs` fetches a step, and `nwp` keeps the steps that scans will need at hand.
- References: `mrms`, `mirs`, `noaa_rate`, and `dpr` with its client `earthdata`. `checks` tells if one has stopped.
"""
