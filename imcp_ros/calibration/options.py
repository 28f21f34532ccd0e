"""The options of a calibration, checked at the boundary."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

from imcp_ros.errors import ImcpError
from imcp_ros.limits import MAX_HORIZON, MAX_LAGS
from imcp_ros.predictors.models import ModelSpec
from imcp_ros.quantile_file.contents import TUBES

SCORES = ("whitened", "euclidean")
RECIPES = ("robot", "paper")


def check_number(name: str, value: object, above: float = 0, below: float = math.inf) -> None:
    """Refuse anything but a number in an open range."""
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        wanted = f"between {above:g} and {below:g}" if below < math.inf else f"above {above:g}"
        raise ImcpError(f"{name} must be a number {wanted}, not {value!r}.")


def _check_integer(name: str, value: object, least: int, most: int) -> None:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ImcpError(f"{name} must be a whole number from {least} to {most}, not {value!r}.")


@dataclass(frozen=True)
class Options:
    """Channels are given by their places in the state."""

    alpha: float = 0.01
    horizon: int = 10
    tube: str = "joint"
    tube_alpha: float | None = None
    confidence: float | None = None
    false_alarms_per_hour: float = 1.0
    least_fault: tuple[str, ...] = ()
    """Each is [SIGNAL=]SIZE."""
    score: str = "whitened"
    recipe: str = "robot"
    lags: int | None = None
    thin: int = 1
    seed: int = 0
    model: ModelSpec | None = None
    lipschitz: float | None = None
    input_timeout: float | None = None
    angles: tuple[int, ...] = ()
    increments: tuple[int, ...] = ()
    levels: tuple[int, ...] = ()
    poses: tuple[tuple[int, ...], ...] = ()

    def __post_init__(self) -> None:
        for name in ("alpha", "tube_alpha", "confidence"):
            if name == "alpha" or getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, 1)
        check_number("false_alarms_per_hour", self.false_alarms_per_hour)
        if self.input_timeout not in (None, math.inf):
            check_number("input_timeout", self.input_timeout)
        _check_integer("horizon", self.horizon, 1, MAX_HORIZON)
        _check_integer("lags", 1 if self.lags is None else self.lags, 1, MAX_LAGS)
        _check_integer("thin", self.thin, 1, 10**6)
        _check_integer("seed", self.seed, 0, 2**63)
        for name, choices in (("tube", TUBES), ("score", SCORES), ("recipe", RECIPES)):
            if getattr(self, name) not in choices:
                raise ImcpError(
                    f"{name} must be one of {', '.join(choices)}, not {getattr(self, name)!r}."
                )
        if self.lipschitz is not None:
            check_number("lipschitz", self.lipschitz)
            if self.model is None or self.tube != "lipschitz":
                raise ImcpError(
                    "A stated Lipschitz constant serves the lipschitz tube of your own model. "
                    "Give --model and --tube lipschitz with it, or leave it out."
                )
        if self.model is not None and self.lags not in (None, 1):
            raise ImcpError("Your own model reads one state, so it has no lags. Leave --lags out.")
        tied = self.horizon * self.alpha
        if self.tube != "joint" and self.tube_alpha and self.tube_alpha < tied * (1 - 1e-9):
            raise ImcpError(
                f"The {self.tube} tube's risk is horizon x alpha = {tied:g}, so it cannot be "
                f"{self.tube_alpha:g}. Lower --alpha, or use --tube joint."
            )

    @property
    def path_risk(self) -> float:
        """The share of paths that may leave the tube."""
        tied = round(self.horizon * self.alpha, 12)
        if self.tube != "joint":
            return min(tied, 1.0)
        return float(self.tube_alpha or min(tied, max(0.5, self.alpha)))

    def record(self) -> dict[str, Any]:
        """The options as the quantile file keeps them. Two have fields of their own there."""
        names = [f.name for f in fields(self) if f.name not in ("model", "input_timeout")]
        return {name: getattr(self, name) for name in names}


def options_from(given: dict[str, Any], defaults: Options | None = None) -> Options:
    """Options from those that the user set, where None means unset."""
    given = {name: value for name, value in given.items() if value is not None}
    implied: dict[str, Any] = {}
    if given.get("recipe") == "paper" or "lipschitz" in given:
        implied = {"tube": "lipschitz", "score": "euclidean", "lags": 1}
    return replace(defaults or Options(), **(implied | given))
