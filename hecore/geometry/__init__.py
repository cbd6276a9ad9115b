"""Where pixels lie on the Earth.

- `grids` are what an image lies on, and `navigation` turns a satellite's scan angles into places.
- `lattice` is the one grid of all products, and `cells` that of a reference in any projection.
- `box` is an area, and `coordinates` gives a scene its places and its smooth fields.
"""
