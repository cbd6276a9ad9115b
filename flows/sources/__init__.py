"""NOAA's open buckets and NASA's Earthdata, and the cache of what was fetched from them."""
