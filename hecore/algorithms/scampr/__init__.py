"""SCaMPR, the Self-Calibrating Multivariate Precipitation Retrieval (Kuligowski 2002; Kuligowski et al. 2016).

For each region and cloud type, it rains where a discriminant a₀ + a₁x₁ + a₂x₂ reaches a threshold. The rate is a
regression on two predictors or their power laws alpha (x + gamma)^beta. A table gives it the reference's
histogram. See `docs/scampr.md`, then read in this order:

    parameters        the formulas of the eight predictors and the cloud types, the fit's settings and what it fits
    estimate          the bands and textures, and then the equations above, in `_rates`
    training_sample   the columns that are matched with a reference, the rows that are kept, and their rates
    fit               the discriminant, the regression and the table of each class
    diagnostics       the tables and plots of a fit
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
