"""What each adjustment is worth: rerun a folder's scans without it, and score every run on the same pixels.

`runs` makes and scores the runs. `replay` calibrates each scan on earlier matches, for an algorithm that needs it.
"""
