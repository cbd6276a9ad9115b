"""Match estimates with references, and score them.

- `references` and `timing` say which files an estimate is scored against.
- `matching` and `averaging` bring both to the same places.
- `tallying` counts the pairs into a `Tally`, which adds exactly, and `scores` derives every score from that.
- `wording` and `plot` show one comparison.
"""
