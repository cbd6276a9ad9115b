"""A toy algorithm in one folder. Cold cloud gives 3 mm/h, an 80% chance of heavy rain, and 40 mm/h in half an hour."""

from hecore.kinds import RATE, Kind, Output
from hecore.maps.palette import Legend
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.algorithm import Algorithm

AMBER, RED = (255, 190, 0, 255), (200, 30, 0, 255)
CHANCE = Kind("chance", Legend("Chance of heavy rain", "%", (10, 50), (AMBER, RED)))


def estimate(observation, parameters):
    is_cold = observation.window_k * 0 + (observation.window_k < 235)
    # The chance is careless of missing pixels, which must stay missing all the same.
    return 3 * is_cold, 80 * (observation.window_k < 235), 40 * is_cold


ALGORITHM = Algorithm(
    "toy",
    "Toy",
    1,
    AlgorithmParameters(),
    estimate,
    lambda parameters: 0,
    outputs=(Output(CHANCE), Output(RATE, lead_minutes=30)),
)
