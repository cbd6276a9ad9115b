"""Skill on real matched data: `python -m benchmarks.skill [DATA_FOLDER]`."""
