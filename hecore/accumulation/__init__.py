"""Totals over time, and mosaics over space.

`integration` turns rates into `sums` by the rules of `timeline`, and `reference_totals` does so for MRMS and IMERG.
`mosaic` blends several satellites' rates, and `areas` gives the rain on a polygon.
"""
