"""SCaMPR, the Self-Calibrating Multivariate Precipitation Retrieval (Kuligowski 2002; Kuligowski et al.
2016).
"""
