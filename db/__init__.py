"""The catalogue, the product store, settings and migrations."""
