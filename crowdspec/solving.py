"""From a spec to an outcome."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdspec.base.errors import InputError, Problems
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.build import build_market
from crowdspec.market.market import Market
from crowdspec.market.slips import warn_of_free_detours, warn_of_ignored
from crowdspec.outcome.allocation import Allocation
from crowdspec.outcome.result import Outcome, outcome_of
from crowdspec.packing.constraints import check_constraints
from crowdspec.run import Progress, Run
from crowdspec.spec.spec import Draft, Spec, SpecLike


def load(
    source: SpecLike,
    *,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
) -> Spec:
    """Read and check a spec, from a TOML or JSON file or from a dict of the same shape.

    `settings` maps dotted keys to values, as `--set` does. `plugins` are modules or objects with hook implementations,
    used beside the installed ones.
    """
    return Draft.read(source, plugins).resolve(scenario, settings)


def solve(spec: Spec | SpecLike, *, progress: Progress | None = None) -> Outcome:
    """Run the spec's mechanism on its market. `progress` is called with a line of text as the work goes on."""
    return prepare(as_spec(spec), progress).solve()


def as_spec(spec: Spec | SpecLike) -> Spec:
    return spec if isinstance(spec, Spec) else load(spec)


@dataclass(frozen=True, eq=False)
class Job:
    """A spec whose tables have been read and checked, with the clock running."""

    spec: Spec
    market: Market
    run: Run

    def solve(self) -> Outcome:
        return self.outcome(allocate(self.spec.mechanism, self.market, self.run))

    def outcome(self, allocation: Allocation) -> Outcome:
        mechanism = self.spec.mechanism
        if allocation.no_guarantee:
            self.run.warn(self.market.label, f"{allocation.no_guarantee}.")
        return outcome_of(
            self.market,
            allocation,
            mechanism=mechanism.kind,
            name=self.spec.document.name,
            claims=mechanism.claims(self.market, self.run),
            warnings=self.run.warnings,
        )


def prepare(spec: Spec, progress: Progress | None = None) -> Job:
    """Read the tables and make every check that needs no solve."""
    run = Run(spec.document.solver, spec.draft.registry, progress)
    run.warnings.extend([*run.registry.faults, *spec.draft.warnings])
    run.progress("Reading the tables")
    try:
        with run.watching_compilation():
            market = build_market(spec, spec.mechanism.needs(), run.problems)
        check_market(market, spec.mechanism, run.problems)
        if run.solver.name != "highs":
            from crowdspec.optimise.solvers import check_solver

            check_solver(run.solver.name, spec.where("solver.name"))
    except InputError as error:
        # A warning, such as a misspelt header, is often the cause of the errors.
        error.warnings = tuple(run.warnings)
        raise
    return Job(spec, market, run)


def check_market(market: Market, mechanism: Mechanism, problems: Problems) -> None:
    """Raise if the mechanism, the acceptance model or the constraints cannot work on this market."""
    needs = mechanism.needs()
    if market.constraints and not needs.constraints:
        problems.error(
            market.where("constraints"),
            f"{mechanism.kind} cannot honour constraints. Remove them, or change mechanism.",
        )
    else:
        check_constraints(market, problems)
    warn_of_ignored(market, mechanism.kind, needs, problems)
    if market.bids is None:
        market.acceptance.check(market, problems)
        warn_of_free_detours(market, problems)
    mechanism.check(market, problems)
    problems.raise_if_any()


def allocate(mechanism: Mechanism, market: Market, run: Run) -> Allocation:
    """Run a mechanism, and refuse an answer that could not be carried out."""
    with run.watching_compilation():
        allocation = mechanism.solve(market, run)
    bundles = allocation.bundles
    for what, used in (("task", bundles.tasks.values), ("driver", bundles.driver[bundles.driver >= 0])):
        if np.bincount(used, minlength=1).max() > 1:
            raise RuntimeError(f"the mechanism {mechanism.kind!r} used a {what} twice")
    if len(allocation.pay) != len(bundles) or not np.isfinite(allocation.pay).all():
        raise RuntimeError(f"the mechanism {mechanism.kind!r} did not give each bundle a finite pay")
    return allocation
