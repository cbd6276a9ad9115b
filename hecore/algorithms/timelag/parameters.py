"""How the time-lag model is to be fitted, and what was fitted. `docs/timelag.md` says which settings are ours."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.lags import MOST_LAGS
from hecore.retrieval.parameters import Parameters
from hecore.retrieval.reflectivity import TROPICAL, ZR

# The predictors, the images that they are made of, and those images' columns in a sample.

SHORTWAVE_BAND, VISIBLE_BAND, VAPOUR_BANDS = "C07", "C02", ("C08", "C09")
OTHER_BANDS = (VISIBLE_BAND, SHORTWAVE_BAND, *VAPOUR_BANDS)
# 1 or 0, or a footprint's share. `DAY` is NaN where the sun's height is unknown.
DAY, CLEAR = "timelag_day", "timelag_clear"
STEP = "timelag_step_minutes"

Predictor: TypeAlias = Literal[
    "window", "vapour", "shortwave", "reflectance", "albedo", "shortwave-window", "window-vapour", "radar"
]
# A difference comes last, so that a band wins a tie with it.
PREDICTORS: tuple[Predictor, ...] = tuple(sorted(get_args(Predictor), key=lambda name: "-" in name))
SOURCES = tuple(name for name in PREDICTORS if "-" not in name)
IN_KELVIN, SUNLIT = ("window", "vapour", "shortwave"), ("reflectance", "albedo")


class Lagged(NamedTuple):
    """A predictor, or an image that one is made of, `lag` scans back."""

    name: str
    lag: int

    def __str__(self) -> str:
        return f"{self.name.replace('-', ' − ')} at lag {self.lag}"


def inputs_of(terms: Iterable[Lagged]) -> frozenset[Lagged]:
    """The images that these predictors are made of."""
    return frozenset(Lagged(source, lag) for name, lag in terms for source in name.split("-"))


def image_name(source: str, vapour_band: str) -> str:
    return {"shortwave": SHORTWAVE_BAND, "vapour": vapour_band}.get(source, source)


def column_name(image: Lagged, window_band: str, vapour_band: str) -> str:
    """Such as `C13`, `timelag_albedo`, `timelag_window_1` or `timelag_C08_2`."""
    name = image_name(image.name, vapour_band)
    if image.lag:
        return f"timelag_{name}_{image.lag}"
    return window_band if name == "window" else name if image.name in IN_KELVIN else f"timelag_{name}"


# Reflectivity in dBZ from predictors at several lags: Z = m₀ + Σ ω(B) / δ(B) · Bᵈ X + Θ(B) / Φ(B) · a.

# No sum of a few products of such numbers overflows.
Coefficient = Annotated[float, Field(ge=-1e9, le=1e9)]
Lag = Annotated[int, Field(ge=0, le=MOST_LAGS)]


def impulse_response(omega: Sequence[float], delta: Sequence[float], length: int) -> list[float]:
    """The first weights of (ω₀ + ω₁B + …) / (1 − δ₁B − …). For 2 / (1 − 0.5 B) they are 2, 1, 0.5."""
    weights: list[float] = []
    for lag in range(length):
        echoes = sum(each * earlier for each, earlier in zip(delta, reversed(weights), strict=False))
        weights.append(echoes + (omega[lag] if lag < len(omega) else 0.0))
    return weights


def is_stable(delta: Sequence[float]) -> bool:
    """Whether the weights of 1 / (1 − δ₁B − …) die away."""
    return bool((np.abs(np.roots([1, *(-each for each in delta)])) < 1).all())


class Response(Parameters):
    """ω(B) / δ(B) · B^delay on one predictor. A term of the plain regression has one ω and no δ."""

    predictor: Predictor
    delay: Lag = 0
    omega: tuple[Coefficient, ...] = Field(min_length=1, max_length=MOST_LAGS + 1)
    delta: tuple[Coefficient, ...] = Field(default=(), max_length=2)

    @model_validator(mode="after")
    def _is_causal_and_stable(self) -> Self:
        if self.predictor == "radar" and not self.delay:
            raise ValueError("the present radar is what is estimated, and cannot be a predictor")
        if not is_stable(self.delta):
            raise ValueError("delta is not stable: its weights would grow with the lag")
        return self


class Equation(Parameters):
    """Each response is cut off after `last_lag`, as it was when it was fitted."""

    intercept_dbz: Coefficient
    responses: tuple[Response, ...] = ()
    last_lag: Lag = 0

    @model_validator(mode="after")
    def _ends_at_its_last_lag(self) -> Self:
        if any(each.delay + len(each.omega) - 1 > self.last_lag for each in self.responses):
            raise ValueError("a response reaches past last_lag")
        return self

    @property
    def form(self) -> Literal["regression", "transfer"]:
        return "transfer" if any(each.delta for each in self.responses) else "regression"

    def weights(self, scans_ago: int = 0) -> dict[Lagged, float]:
        """dBZ per unit of each predictor. For an earlier scan, those before `last_lag` are taken to be as at it."""
        weights = defaultdict[Lagged, float](float)
        for each in self.responses:
            length = self.last_lag + 1 - each.delay if each.delta else len(each.omega)
            for lag, weight in enumerate(impulse_response(each.omega, each.delta, length), each.delay):
                weights[Lagged(each.predictor, min(lag + scans_ago, self.last_lag))] += weight
        return dict(weights)


class Errors(Parameters):
    """(1 − φ₁B − φ₂B²) ε = (1 + θ₁B) a, where ε is the radar's dBZ less the equation's."""

    phi: tuple[Coefficient, ...] = Field(min_length=1, max_length=2)
    theta: tuple[Coefficient, ...] = Field(default=(), max_length=1)
    intercept_dbz: Coefficient = 0

    @model_validator(mode="after")
    def _dies_away(self) -> Self:
        if not (is_stable(self.phi) and is_stable(self.theta)):
            raise ValueError("ARMA errors must be stationary and invertible")
        return self

    def added_to(self, equation: Equation) -> tuple[float, dict[Lagged, float]]:
        """The intercept and weights of the equation plus its expected error, (1 − Φ / Θ) ε."""
        count = equation.last_lag if self.theta else len(self.phi)
        shares = impulse_response([-1, *self.phi], [-each for each in self.theta], count + 1)[1:]
        weights = defaultdict(float, equation.weights())
        for scans_ago, share in enumerate(shares, 1):
            weights[Lagged("radar", scans_ago)] += share
            for term, weight in equation.weights(scans_ago).items():
                weights[term] -= share * weight
        return self.intercept_dbz + (1 - sum(shares)) * equation.intercept_dbz, dict(weights)


# Where it rains: by a pixel's angles to the central vectors of the raining and of the dry pixels.

Rule: TypeAlias = Literal["plain", "angle", "length"]


class Axis(Parameters):
    """One predictor, what standardises it, and the two centres in standard deviations."""

    predictor: Predictor
    lag: Lag = 0
    mean: Coefficient
    spread: float = Field(ge=1e-9, le=1e9)
    raining: Coefficient
    dry: Coefficient


class Projection(Parameters):
    """It rains where the score is above the margin.

    `plain` is the paper's rule: the smaller angle wins. `angle` (ours) asks that it win by `margin` degrees.
    `length` (ours) scores how far the pixel lies along the line from the dry centre to the raining one, from their
    middle. With one predictor every angle is 0° or 180°, so there is only that: `plain` is then the nearer centre.
    """

    axes: tuple[Axis, ...] = Field(min_length=1)
    rule: Rule = "plain"
    margin: Coefficient = 0

    @model_validator(mode="after")
    def _tells_rain_from_none(self) -> Self:
        raining, dry = self._centres()
        if min(np.linalg.norm(each) for each in (raining, dry, raining - dry)) < 1e-12:
            raise ValueError("the central vectors must have a length, and must differ")
        if Lagged("radar", 0) in self.terms:
            raise ValueError("the present radar is what is estimated, and cannot be a predictor")
        if self.rule == "plain" and self.margin:
            raise ValueError("the plain rule has no margin")
        if self.rule == "angle" and len(self.axes) == 1:
            raise ValueError("an angle needs two predictors")
        return self

    @property
    def terms(self) -> list[Lagged]:
        return [Lagged(axis.predictor, axis.lag) for axis in self.axes]

    @property
    def uses_angles(self) -> bool:
        return self.rule != "length" and len(self.axes) > 1

    def rains(self, values: NDArray) -> NDArray:
        """`values` has a row for each axis, and a column for each pixel."""
        return self.score(values) > self.margin

    def score(self, values: NDArray) -> NDArray:
        if self.uses_angles:
            to_raining_deg, to_dry_deg = self.angles_deg(values)
            return to_dry_deg - to_raining_deg
        raining, dry = self._centres()
        direction = (raining - dry) / np.linalg.norm(raining - dry)
        return np.einsum("i,in->n", direction, self._standardised(values)) - direction @ (raining + dry) / 2

    def angles_deg(self, values: NDArray) -> tuple[NDArray, NDArray]:
        """To the raining centre, and to the dry. A pixel at the mean has no direction, and is at 90° to both."""
        standard = self._standardised(values)
        length = np.maximum(np.sqrt(np.einsum("in,in->n", standard, standard)), 1e-30)

        def angle_deg(centre: NDArray) -> NDArray:
            cosine = np.einsum("i,in->n", centre / np.linalg.norm(centre), standard) / length
            return np.degrees(np.arccos(cosine.clip(-1, 1)))

        raining, dry = self._centres()
        return angle_deg(raining), angle_deg(dry)

    def _centres(self) -> tuple[NDArray, NDArray]:
        return np.array([axis.raining for axis in self.axes]), np.array([axis.dry for axis in self.axes])

    def _standardised(self, values: NDArray) -> NDArray:
        mean, spread = np.array([(axis.mean, axis.spread) for axis in self.axes]).T[..., None]
        return (values - mean) / spread


# What a calibration holds.


class Scaling(Parameters):
    """From dBZ to mm/h: held below the highest that the fit gave, then Z-R, then the factor that keeps the volume."""

    highest_dbz: float = Field(ge=-100, le=200)
    volume_factor: Coefficient = Field(gt=0)


class Correction(Parameters):
    """What serves where earlier scenes carry radar."""

    errors: Errors
    scaling: Scaling


class LagFit(Parameters):
    """Where it rains and how much, from one set of bands and scans."""

    projection: Projection
    equation: Equation
    scaling: Scaling
    correction: Correction | None = None

    @model_validator(mode="after")
    def _has_the_lags_for_its_errors(self) -> Self:
        if self.correction and len(self.correction.errors.phi) > self.equation.last_lag:
            raise ValueError("the ARMA errors reach past last_lag")
        return self

    @property
    def inputs(self) -> frozenset[Lagged]:
        return inputs_of([Lagged("window", 0), *self.projection.terms, *self.equation.weights()])

    @property
    def inputs_of_correction(self) -> frozenset[Lagged]:
        return inputs_of(self.correction.errors.added_to(self.equation)[1] if self.correction else ())


class TimelagParameters(AlgorithmParameters):
    """A pixel takes the first fit of `day` or `night` whose inputs it has. With no `day`, `night` serves both."""

    lags: Lag = MOST_LAGS
    step_minutes: float | None = Field(default=None, ge=0.25, le=180)
    relation: ZR = TROPICAL
    rule: Rule | Literal["better"] = "better"
    form: Literal["regression", "transfer", "better"] = "better"
    most_terms: int = Field(default=8, ge=1, le=16)
    by_daylight: bool = True
    arma_errors: bool = True
    lagged_radar: bool = False

    window_band: Literal["C13", "C14"] = "C13"
    vapour_band: Literal["C08", "C09"] = "C08"
    # Sunlight adds tens of kelvin at 3.9 µm. False only if the sample did not tell day from night.
    shortwave_needs_night: bool = True
    day: tuple[LagFit, ...] = ()
    night: tuple[LagFit, ...] = ()

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if any(name in SUNLIT for fit in self.night for name, _ in fit.inputs):
            raise ValueError("the night's fits can use no reflectance or albedo")
        if self.step_minutes is None and any(lag for _, lag in self.inputs):
            raise ValueError("fits with lags need step_minutes")
        sources = {name for fit in (*self.day, *self.night) for name, _ in fit.inputs}
        if not self.lagged_radar and "radar" in sources:
            raise ValueError("a fit uses radar, and lagged_radar is off")
        return self

    @property
    def is_fitted(self) -> bool:
        return bool(self.night)

    @property
    def inputs(self) -> frozenset[Lagged]:
        """Every image that some fit can use."""
        fits = (*self.day, *self.night)
        return frozenset(image for fit in fits for image in fit.inputs | fit.inputs_of_correction)
