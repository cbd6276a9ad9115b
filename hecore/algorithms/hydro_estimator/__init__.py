"""The Hydro-Estimator (Scofield and Kuligowski 2003), and its recalibration (Kuligowski, Davenport and
Scofield).
"""

from hecore.algorithms.hydro_estimator import estimate, parameters
from hecore.retrieval.algorithm import Algorithm

ALGORITHM = Algorithm(
    name="he",
    title="Hydro-Estimator",
    version=1,
    defaults=parameters.HydroEstimatorParameters(),
    estimate=estimate.estimate,
    reach_km=estimate.reach_km,
    needs_pw=estimate.needs_pw,
    lags=estimate.lags,
    step_minutes=estimate.step_minutes,
    method_path=f"{__name__}.fit:METHOD",
)
