"""From a spec to an outcome."""

from __future__ import annotations

import contextlib
import json
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from crowdspec.base.errors import InputError, Problems, listed
from crowdspec.base.files import digests
from crowdspec.base.progress import logged
from crowdspec.design.allocating import Allocated, allocated
from crowdspec.design.claims import claims_of
from crowdspec.design.day_checks import check_day
from crowdspec.design.mechanism import Mechanism
from crowdspec.market.build import build_market
from crowdspec.market.calendar import Calendar
from crowdspec.market.constraints import check_constraints
from crowdspec.market.earnings import check_pay_rules
from crowdspec.market.market import OPTIONAL_INPUTS, Market
from crowdspec.market.slips import warn_of_free_detours, warn_of_ignored
from crowdspec.outcome.allocation import Allocation
from crowdspec.outcome.result import Outcome, outcome_of
from crowdspec.run import Progress, Run
from crowdspec.spec.operations import Day
from crowdspec.spec.provenance import provenance
from crowdspec.spec.spec import Draft, Spec, SpecLike, keyed

if TYPE_CHECKING:
    import linopy


def load(
    source: SpecLike,
    *,
    scenario: str | None = None,
    settings: Mapping[str, Any] | None = None,
    plugins: Iterable[object] = (),
    files: bool = True,
) -> Spec:
    """Read and check a spec, from a TOML or JSON file or from a dict of the same shape.

    `settings` maps dotted keys to values, as `--set` does. `plugins` are modules or objects with hook implementations,
    used beside the installed ones. `files=False` refuses every path in the spec: use it for a spec from a stranger.
    """
    return Draft.read(source, plugins, files=files).resolve(scenario, settings)


def solve(
    spec: Spec | SpecLike,
    *,
    progress: Progress | None = None,
    model: linopy.Model | None = None,
    cancel: threading.Event | None = None,
) -> Outcome:
    """Run the spec's mechanism on its market. `progress` is called with a line of text as the work goes on.

    `model` comes from `crowdspec.model`, with your additions. Afterwards each of its variables has its `solution`.
    Setting the event `cancel`, from any thread, stops the work and raises `concurrent.futures.CancelledError`.
    """
    job = prepare(as_spec(spec), logged(progress), model)
    with job.run.cancellation.on(cancel):
        answer = allocated(job.spec.mechanism, job.market, job.run)
        outcome = job.outcome(job.detailed(answer))
    if model is not None:
        from crowdspec.design.labelled import set_solution

        assert answer.record is not None
        value = -answer.record.value if job.market.sides.is_minimised else answer.record.value
        set_solution(model, answer.variables(), value, proved=answer.allocation.status == "optimal")
    return outcome


def model(spec: Spec | SpecLike) -> linopy.Model:
    """The market as a linopy model in its own labels, to add to and then give to `solve`.

    Its variables are `served` over `task`; `works`, `pay`, `detour_time` and `detour_distance` over `driver`;
    `carries` over both; and `saving`, which it maximises. The tables' columns are their coordinates. The spec's
    `[[rules]]` are in it already, and its `[[constraints]]` also hold.
    """
    from crowdspec.design.labelled import labelled_model

    spec = as_spec(spec)
    needs = spec.mechanism.needs()
    made = labelled_model(build_market(spec, needs, Problems()), spec.rules, anonymous=not needs.drivers)
    made.parameters.attrs["files"] = json.dumps(digests(spec.draft.files, spec.draft.files.contents))
    return made


def as_spec(spec: Spec | SpecLike) -> Spec:
    """Loaded, and with its files as they are now."""
    if not isinstance(spec, Spec):
        return load(spec)
    spec.draft.refresh()
    return spec


@dataclass(frozen=True, eq=False)
class Job:
    """A spec whose tables have been read and checked, with the clock running."""

    spec: Spec
    market: Market
    run: Run

    def solve(self) -> Outcome:
        return self.outcome(self.detailed(allocated(self.spec.mechanism, self.market, self.run)))

    def detailed(self, answer: Allocated) -> Allocation:
        with self.run.watching_compilation():
            return answer.with_details()

    def outcome(self, allocation: Allocation) -> Outcome:
        mechanism = self.spec.mechanism
        if allocation.no_guarantee:
            self.run.warn(self.market.label, f"{allocation.no_guarantee}.")
        return outcome_of(
            self.market,
            allocation,
            mechanism=mechanism.kind,
            name=self.spec.document.name,
            claims=claims_of(mechanism, self.market, self.run),
            warnings=self.run.warnings,
            basis=self._basis(allocation),
            provenance=provenance(self.spec.draft, self.spec.scenario, self.spec.settings),
        )

    def _basis(self, allocation: Allocation) -> dict[str, Any]:
        """What a reader must know to take the figures rightly."""
        market, mechanism, agents = self.market, self.spec.mechanism, self.spec.document.agents
        is_day, is_uncertain = market.schedule is not None, market.bids is None and not market.acceptance.certain
        drawn = {
            "the market": agents.generate is not None or any(getattr(table, "sample", None) for _, table in agents),
            "what people would accept": is_uncertain and (is_day or mechanism.sees_draws),
            "the order in which drivers look": is_day and not mechanism.needs().drivers,
        }
        return {
            "currency": self.spec.document.currency,
            "fares": market.has_fares,
            "day": is_day,
            "expected": bool((allocation.accepted < 1).any()),
            "drawn": [what for what, is_drawn in drawn.items() if is_drawn],
            "seed": market.seed,
        }


def prepare(
    spec: Spec,
    progress: Progress | None = None,
    model: linopy.Model | None = None,
    *,
    as_day: bool = False,
    calendar: Calendar | None = None,
) -> Job:
    """Read the tables and make every check that needs no solve, for one batch or else `as_day`."""
    run = Run(spec.document.solver, spec.draft.registry, progress)
    run.warnings.extend([*run.registry.faults, *spec.draft.warnings, *spec.draft.gone])
    run.progress("Reading the tables")
    try:
        with run.watching_compilation():
            market = build_market(spec, spec.mechanism.needs(), run.problems, calendar)
        if as_day:
            market = market.replace(schedule=spec.document.day or Day())
            check_day(market, spec.mechanism.needs(), bool(spec.rules), run)
        elif spec.document.day:
            run.warn(spec.where("day"), "is ignored by solve, which treats all the orders as one batch. Use simulate.")
        if spec.rules or model is not None:
            market = _extended(market, spec, model)
        check_market(market, spec.mechanism, run.problems, _read_elsewhere(spec, market))
        if run.solver.name != "highs":
            from crowdspec.optimise.solvers import check_solver

            check_solver(run.solver.name, spec.where("solver.name"))
    except InputError as error:
        # A warning, such as a misspelt header, is often the cause of the errors.
        error.warnings = tuple(run.warnings)
        error.problems = error.args = tuple(keyed(problem, spec) for problem in error.problems)
        raise
    return Job(spec, market, run)


def _read_elsewhere(spec: Spec, market: Market) -> frozenset[str]:
    """Scenarios share their orders, so a column that one scenario's mechanism reads is no slip in the others."""
    unread = {name for name in OPTIONAL_INPUTS - spec.mechanism.needs().reads if name.startswith("tasks.")}
    unread, read = {name for name in unread if name in market.given}, set[str]()
    for scenario in spec.draft.scenarios if unread else ():
        with contextlib.suppress(InputError):  # it is reported when that scenario is run
            read |= spec.draft.resolve(scenario).mechanism.needs().reads
    return frozenset(unread & read)


def _extended(market: Market, spec: Spec, own: linopy.Model | None) -> Market:
    from crowdspec.design.labelled import labelled_model, side_model

    anonymous = not spec.mechanism.needs().drivers
    model = labelled_model(market, spec.rules, anonymous=anonymous) if own is None else own
    extension = side_model(model, market, spec.rules, anonymous=anonymous, is_own=own is not None)
    then = json.loads(model.parameters.attrs.get("files", "{}"))
    now = digests(market.files, then.keys() & market.files.contents.keys())
    if changed := [name for name in now if now[name] != then[name]]:
        raise InputError.at("model", f"{listed(changed)} changed after it was made. Call crowdspec.model again.")
    return market.replace(extension=extension)


def check_market(
    market: Market, mechanism: Mechanism, problems: Problems, read_elsewhere: frozenset[str] = frozenset()
) -> None:
    """Raise if the mechanism, the acceptance model or the constraints cannot work on this market."""
    needs = mechanism.needs()
    if market.constraints and not needs.constraints:
        problems.error(
            market.where("constraints"),
            f"{mechanism.kind} cannot honour constraints. Remove them, or change mechanism.",
        )
    else:
        check_constraints(market, problems)
    if market.extension and not needs.constraints:
        sources = listed(market.extension.sources)
        problems.error(
            market.where("rules"), f"{mechanism.kind} cannot honour {sources}. Remove it, or change mechanism."
        )
    check_pay_rules(market, mechanism.kind, needs, problems)
    warn_of_ignored(market, mechanism.kind, needs, problems, read_elsewhere)
    if market.bids is None:
        market.acceptance.check(market, problems)
        if "routing" not in needs.ignores:
            market.routing.check(market, problems)
        warn_of_free_detours(market, problems)
    mechanism.check(market, problems)
    problems.raise_if_any()


def allocate(mechanism: Mechanism, market: Market, run: Run) -> Allocation:
    """Run a mechanism, and refuse an answer that could not be carried out."""
    return allocated(mechanism, market, run).allocation
