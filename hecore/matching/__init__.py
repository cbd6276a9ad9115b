"""From files of imagery and of reference rain to the sample that a calibration is fitted on.

- `inputs` sorts what a user brings, and `scans` matches one scan.
- `footprints` turns a reference into places on the ground, and averages the imagery onto them.
"""
