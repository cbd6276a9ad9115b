"""The Hydro-Estimator (Scofield and Kuligowski 2003), and its recalibration (Kuligowski, Davenport and Scofield).

It rains where a top is colder than the cloud around it: Z = (mean − T) / spread ≥ 0. The rate blends a core's,
exponential in T^1.2, with a non-core's, linear in T, as (core · Z² + non-core · (1.5 − Z)²) / (Z² + (1.5 − Z)²).
That is done for a wide disc and a near one, whose geometric mean is the rate unless the near one is dry.
Precipitable water sets the curves, orography multiplies the rate, and evaporation is subtracted.
A recalibration replaces that by fitted curves of T − k · Z, times fitted factors.
See `docs/hydro-estimator.md` and `docs/recalibration.md`, then read in this order:

    parameters        NOAA's constants and ours, and what a recalibration holds
    estimate          the equations above, with the Z-scores from `discs`. `arrays` runs them on plain arrays
    recalibrated      the estimate with fitted curves
    training_sample   the columns that are matched with a reference, the rows that are kept, and their rates
    fit               the recalibration's steps in order, with their statistics in `fit_steps`
    diagnostics       the tables and plots of a fit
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
