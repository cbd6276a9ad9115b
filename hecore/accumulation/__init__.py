"""Totals over time, and mosaics over space."""
