"""From a scan's files to its maps.

- `survey` sorts a folder's files into scans, GFS steps and references.
- `scan_inputs` chooses all that an algorithm takes for one scan, from one table of inputs.
- `scene` reads a scan's bands into the Dataset that every algorithm takes.
- `rate_maps` runs an algorithm on the inputs, and puts the result on the lattice.
- `layer_maps` puts the clouds and the radar there too.
"""
