"""A set-packing problem, and its answer."""

from dataclasses import dataclass

import numpy as np

from crowdspec.base.arrays import Floats, Ints
from crowdspec.market.bundles import Bundles
from crowdspec.market.market import Market
from crowdspec.run import Run


@dataclass(frozen=True, eq=False)
class Packing:
    """Choose candidates of the greatest total value, under the market's constraints and any plugin's."""

    market: Market
    """Its constraints apply."""
    candidates: Bundles
    """A driver of -1 is anonymous, and may be used any number of times."""
    value: Floats
    """What each candidate adds to the objective."""
    pay: Floats | None = None
    """What each candidate is offered. Needed for a constraint on `pay`."""
    serve_all: bool = False
    """Whether every task must be in a chosen candidate."""
    complete: bool = True
    """False if time ran out while candidates were listed, so that finding no choice proves nothing."""


@dataclass(frozen=True, eq=False)
class Packed:
    """A choice among the candidates of a `Packing`."""

    chosen: Ints
    """Rows of the candidates, rising."""
    value: float
    """The objective: the total value, less any penalties, unless a rule has changed it."""
    bound: float
    """No choice among these candidates is worth more."""
    proved: bool
    """Whether the value meets the bound."""


def is_unconstrained(market: Market, run: Run) -> bool:
    """Whether nothing but drivers and tasks limits the choice, so that a mechanism may take a shortcut."""
    return market.sides.is_plain and not added_rules(market, run)


def added_rules(market: Market, run: Run) -> list[str]:
    """In words, whatever changes the model beside `[[constraints]]`: rules, the user's own model, plugins' hooks."""
    return [*market.sides.sources, *(f"plugin {name}" for name in run.registry.model_extenders)]


def ceiling(candidates: Bundles, value: Floats) -> float:
    """A quick bound on any packing: each driver's best candidate, or each task's best share of one."""
    gains = np.maximum(value, 0.0)
    by_task = np.zeros(candidates.tasks.values.max(initial=0) + 1)
    owners = candidates.tasks.owners
    np.maximum.at(by_task, candidates.tasks.values, gains[owners] / candidates.tasks.sizes[owners])
    named = candidates.driver >= 0
    by_driver = np.zeros(candidates.driver.max(initial=0) + 1)
    np.maximum.at(by_driver, candidates.driver[named], gains[named])
    return float(min(by_task.sum(), by_driver.sum() + gains[~named].sum()))
