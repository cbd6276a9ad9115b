"""A simulated storm, written in the real formats."""
