"""SCaMPR, the Self-Calibrating Multivariate Precipitation Retrieval (Kuligowski 2002; Kuligowski et al.
2016).
"""

from hecore.algorithms.scampr import estimate, parameters
from hecore.retrieval.algorithm import Algorithm

ALGORITHM = Algorithm(
    name="scampr",
    title="SCaMPR",
    version=1,
    defaults=parameters.ScamprParameters(),
    estimate=estimate.estimate,
    reach_km=estimate.reach_km,
    window_bands=parameters.WINDOW_BANDS,
    other_bands=parameters.OTHER_BANDS,
    needs_calibration=True,
    needs_pw=lambda _: False,
    method_path=f"{__name__}.fit:METHOD",
)
