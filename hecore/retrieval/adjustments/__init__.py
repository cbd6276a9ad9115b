"""Corrections that any algorithm can use. Each has a switch, and is named in the tags when applied."""
