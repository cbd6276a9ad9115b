"""The regional retrieval for warm rain (Kuligowski et al., on Hawaii). `docs/regional.md` describes it."""

from hecore.algorithms.regional import estimate, parameters
from hecore.retrieval.algorithm import Algorithm

ALGORITHM = Algorithm(
    name="regional",
    title="Regional retrieval",
    version=1,
    defaults=parameters.RegionalParameters(),
    estimate=estimate.estimate,
    reach_km=estimate.reach_km,
    other_bands=parameters.OTHER_BANDS,
    needs_calibration=True,
    needs_pw=lambda _: False,
    method_path=f"{__name__}.fit:METHOD",
)
