"""The projection algorithm and time-lag model of Ramirez, Kuligowski and Castro (2010). See
`docs/timelag.md`.
"""

from hecore.algorithms.timelag import estimate, parameters
from hecore.retrieval.algorithm import Algorithm

ALGORITHM = Algorithm(
    name="timelag",
    title="Time-lag model",
    version=1,
    defaults=parameters.TimelagParameters(),
    estimate=estimate.estimate,
    reach_km=estimate.reach_km,
    other_bands=parameters.OTHER_BANDS,
    needs_calibration=True,
    needs_pw=lambda _: False,
    lags=estimate.lags,
    lagged_bands=estimate.lagged_bands,
    method_path=f"{__name__}.fit:METHOD",
)
