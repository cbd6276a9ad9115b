"""The Hydro-Estimator (Scofield and Kuligowski 2003), and its recalibration (Kuligowski, Davenport and
Scofield).
"""
