"""NOAA's open buckets, and the cache of what was fetched from them."""
