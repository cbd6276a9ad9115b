"""The regional retrieval for warm rain (Kuligowski, Im, Davenport and Scofield, on Hawaii).

It rains on one side of a boundary in up to three predictors, placed so that as many pixels rain as in the reference.
The rate is a power law, R = R₀ · ((x − origin) / (centre − origin))^b, which a second predictor may correct.
See `docs/regional.md`, then read in this order:

    parameters        the candidate predictors, the fit's settings and what it fits
    estimate          the equations above, and the images that they read
    training_sample   the columns that are matched with a reference, the rows that are kept, and their rates
    fit               the fits and their fallbacks: `selection` picks the predictors, and `fit_steps` fits them
    diagnostics       the tables and plots of a fit
"""

from hecore.algorithms.regional import estimate, parameters
from hecore.retrieval.algorithm import Algorithm

ALGORITHM = Algorithm(
    name="regional",
    title="Regional retrieval",
    version=1,
    defaults=parameters.RegionalParameters(),
    estimate=estimate.estimate,
    reach_km=lambda _: 0.0,  # no pixel's rate depends on another's
    other_bands=parameters.OTHER_BANDS,
    needs_calibration=True,
    needs_pw=lambda _: False,
    method_path=f"{__name__}.fit:METHOD",
)
