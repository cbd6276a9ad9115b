"""Products of every kind, in the catalogue and the store.

`publishing` writes one. `queries` and `searches` find them.
`retention` deletes old files, and `disk` watches the free space.
"""
