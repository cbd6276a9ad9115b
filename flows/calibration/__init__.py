"""Match scans with references, fit calibrations to the matches, and hand them to the scans that follow.

- `scheduled` holds the flows, and `replay` does the same work through a past period or a folder.
- `catch_up` finds the scans that lack a match and fetches their files, and `matching` stores one scan's rows.
- `fitting` fits and promotes a calibration, and `stored` keeps it in the catalogue.
- `limb` fits the limb correction, when an operator asks.
"""
