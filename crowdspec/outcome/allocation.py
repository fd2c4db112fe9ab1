"""What a mechanism hands back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Floats, Texts
from crowdspec.market.bundles import Bundles
from crowdspec.market.prices import ShadowPrices

Column = NDArray[Any] | list[Any]


@dataclass(frozen=True)
class Objective:
    """The figure that a mechanism optimises, and how near to the best it is known to be."""

    name: str
    """Such as `expected_savings` or `surplus`."""
    value: float
    """What the allocation reaches."""
    bound: float | None = None
    """No solution is better than this; None where nothing is known."""

    @property
    def gap(self) -> float | None:
        """The distance to the bound, as a share of the larger of the two."""
        if self.bound is None or not math.isfinite(self.bound):
            return None
        return abs(self.bound - self.value) / max(abs(self.value), abs(self.bound), 1e-12)


@dataclass(frozen=True)
class Claim:
    """Whether a mechanism guarantees a property on a market, and why."""

    name: str
    """The property, such as `truthful`, `individually_rational`, `budget_balanced` or `nonnegative_pay`."""
    claimed: bool
    """Whether it is guaranteed. The audit fails if a guaranteed property breaks."""
    reason: str = ""
    """Why it holds or may not, as a clause that the user is shown."""


@dataclass(frozen=True, eq=False)
class Allocation:
    """What `Mechanism.solve` returns: the chosen bundles and their pay. Every other task goes to the courier."""

    bundles: Bundles
    """The chosen ones. A driver of -1 is anonymous."""
    pay: Floats
    """What each is offered."""
    objective: Objective
    """The figure that the mechanism optimises, with its value here."""
    status: Literal["optimal", "feasible"] = "feasible"
    """`optimal` only when proved."""
    accept_probability: Floats | None = None
    """The chance that each is accepted; by default, 1."""
    cost: Floats | None = None
    """What each bundle costs its driver; by default, the cost of its detour."""
    columns: dict[str, Column | Callable[[], Column]] = field(default_factory=dict)
    """Extra columns of `assignments`, or functions that build them. A standard column's name replaces that column."""
    reasons: Texts | None = None
    """For each task of the market, why it is unassigned. Entries of assigned tasks are not read."""
    outsource_cost: Floats | None = None
    """For each task, where the courier's fee is not the market's."""
    summary: dict[str, float] = field(default_factory=dict)
    """Overrides of the result's summary, such as `revenue`. Figures computed from one use the override."""
    details: dict[str, Any] = field(default_factory=dict)
    """The mechanism's own figures, for the result's `details`. They must convert to JSON."""
    no_guarantee: str | None = None
    """Why none of the mechanism's claims holds for this run, such as an early stop."""
    shadow_prices: Callable[[], ShadowPrices | None] | None = None
    """Finds them, where they are not those of the engine's run that chose these bundles."""

    @property
    def accepted(self) -> Floats:
        """Each bundle's chance of being accepted: `accept_probability`, or else 1."""
        return np.ones(len(self.pay)) if self.accept_probability is None else self.accept_probability


@dataclass(frozen=True, eq=False)
class Realised:
    """What was carried on one simulated day. Every other task goes to the courier."""

    bundles: Bundles
    """Those that were accepted and carried."""
    pay: Floats
    """What each one's driver was paid."""
    reservation_pay: Floats
    """The least pay that each one's driver would have accepted that day."""
    summary: dict[str, float] = field(default_factory=dict)
    """As `Allocation.summary`, for that day."""
