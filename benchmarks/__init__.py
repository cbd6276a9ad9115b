"""Each script prints a ratio of two things that it runs side by side: `python -m benchmarks.NAME`."""
