"""The Hydro-Estimator (Scofield and Kuligowski 2003)."""
