"""The projection algorithm and the time-lag model (Ramirez, Kuligowski and Castro 2010).

It rains where a pixel's predictors make a smaller angle with the raining pixels' centre than with the dry ones'.
Its reflectivity is dBZ = m₀ + Σ ω(B) / δ(B) · Bᵈ X + ARMA errors, where B steps one scan back along the cloud's
motion, and a Z-R relation gives the rate. See `docs/timelag.md`, then read in this order:

    parameters        the predictors, the fit's settings, and the projection and the equation that it fits
    estimate          both on a scene and its earlier scans
    training_sample   the columns that are matched with a reference, the rows that are kept, and their rates
    fit               the day's and the night's models: `fit_steps` fits the projection, and `lag_model` the equation
    diagnostics       the tables and plots of a fit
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
