"""Reading products' files: open `datasets`, a map `tile`, and the `cells` of a point or an area."""
