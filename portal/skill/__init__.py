"""How good the estimates are: `trust` in a sentence for the map, and `tables` and `charts` for the validation
page.
"""
