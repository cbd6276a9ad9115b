"""From a scan's files to its maps.

- `survey` sorts a folder's files into scans, GFS steps and references.
- `scene` reads one scan into the Dataset that every algorithm takes.
- `rate_maps` runs an algorithm on it, and puts the result on the lattice.
"""
