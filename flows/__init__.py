"""The Prefect flows: all that runs on a schedule, or on a folder or a past period.

- `sources`: NOAA's and NASA's archives, and the cache of what was fetched from them.
- `rates`: from a scan in the bucket to its published rates. Start there.
- `totals`: from rates to totals over hours and days.
- `calibration`: match scans with references, and fit the algorithms to the matches.
- `validation`: score the products against references.
- `housekeeping`: alerts, retention, and the checks before a start.
- `runtime`: what every flow stands on, such as reports, workers and publication.
- `domains`: what follows from a domain's settings.
"""
