"""The JSON API: a router for each resource, joined in `root`."""
