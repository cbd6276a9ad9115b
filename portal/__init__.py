"""The public portal. It only reads the catalogue and the store.

- `urls` lists the routes: pages, tiles and downloads in `views`, JSON in `api`, and `stac`.
- `rasters` reads the stored files, `series` follows a point or an area through time, and `exports` makes
  cuts and GIFs.
- `places`, `polygons`, `skill` and `labels` give towns, a user's outlines, scores and names.
- `http` is what every route shares, `server` runs it all, and `settings` and `serving_settings` set it up.
"""
