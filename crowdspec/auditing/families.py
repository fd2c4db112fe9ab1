"""Small markets that suit a mechanism: every shape under every acceptance model, less those that it refuses."""

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from hypothesis import strategies as st

from crowdspec.auditing import shapes
from crowdspec.auditing.budget import TimeBudget
from crowdspec.auditing.case import Case, spec_like
from crowdspec.auditing.drawing import examples_of
from crowdspec.auditing.shapes import Chooser, Data, Shape
from crowdspec.base.errors import CrowdspecError, InputError, NoSolutionError
from crowdspec.solving import prepare
from crowdspec.spec.spec import Spec

_ACCEPTANCE: tuple[Data, ...] = (
    {"kind": "threshold", "value_of_time": 60},
    {"kind": "normal", "value_of_time": 60, "mean": 1.1, "sd": 0.3},
    {
        "kind": "logit",
        "value_of_time": 60,
        "classes": {"all": {"intercept": -1.0, "pay": 0.7, "detour_distance": -0.5, "tasks": -0.3}},
    },
    {"kind": "choice", "value_of_time": 60, "shipper_sensitivity": 0.7, "driver_sensitivity": 0.7},
)
_PROBES, _MOST_DRAWS = 3, 100
_CAPS = (("tasks", "at_most"), ("drivers", "at_most"))


@dataclass(frozen=True, eq=False)
class MarketFamily:
    """Markets of one shape and one acceptance model, under the mechanism and the solver of `spec`."""

    spec: Spec
    shape: Shape
    acceptance: Data | None

    def markets(self, most_drivers: int = 3, most_tasks: int = 3, *, plain: bool = False) -> st.SearchStrategy[Data]:
        """A `plain` market has no constraints, and fares that equal the courier's fees."""

        @st.composite
        def market(draw: st.DrawFn) -> Data:
            choose = Chooser(draw, most_drivers, most_tasks)
            data = self.shape(choose) | self._sections() | {"seed": choose.pick(range(64))}
            self._add_columns(choose, data["agents"], plain=plain)
            return data if plain else data | self._constraints(choose)

        return market()

    def _sections(self) -> Data:
        written, left_out = self.spec.data, self.spec.mechanism.market_options
        sections: Data = {name: written[name] for name in ("routing", "solver", "pay", "service") if name in written}
        sections["mechanism"] = {key: value for key, value in written["mechanism"].items() if key not in left_out}
        return sections | ({"acceptance": self.acceptance} if self.acceptance else {})

    def _add_columns(self, choose: Chooser, agents: Data, *, plain: bool) -> None:
        reads, classes = self.spec.mechanism.needs().reads, (self.acceptance or {}).get("classes")
        markups = [] if plain else choose.pick([[], [], [1, 1.5, 2], [1, 0.5, 1.5]])
        for task in agents["tasks"]:
            if markups:
                task["fare"] = task["outsource_cost"] * choose.pick(markups)
            if "tasks.cancel_probability" in reads:
                task |= {"pickup_deadline": choose.pick([5, 2, 0]), "cancel_probability": choose.pick([0.5, 0.1, 1])}
        if (guarantee := self.spec.document.pay.guarantee) and guarantee.basis == "shift":
            for driver in agents.get("drivers", []):
                driver["until"] = choose.pick([30, 15, 60])
        if isinstance(classes, dict) and len(classes) > 1:
            for driver in agents.get("drivers", []):
                driver["class"] = choose.pick(list(classes))

    def _constraints(self, choose: Chooser) -> Data:
        """At most one constraint, small enough to bind: like one of the spec's own, or occasionally a cap."""
        if not self.spec.mechanism.needs().constraints:
            return {}
        own = [
            (rule.measure, side)
            for rule in self.spec.document.constraints
            for side in ("at_most", "at_least")
            if getattr(rule, side) is not None and "." not in rule.measure
        ]
        if not choose.pick([False, True] if own else [False] * 5 + [True]):
            return {}
        measure, side = choose.pick(own or _CAPS)
        limit = choose.pick([1, 2] if measure in ("tasks", "drivers") else [5, 10, 20])
        return {"constraints": [{"measure": measure, side: limit}]}


def families_for(spec: Spec) -> list[MarketFamily]:
    """The families that the spec's mechanism accepts, likeliest first. Raises `InputError` if there is none."""
    needs, own = spec.mechanism.needs(), spec.data.get("acceptance", {})
    wanted = {shapes.windows: "agents.windows" in needs.reads, shapes.anonymous_crowd: not needs.drivers}
    forms: list[Shape] = [form for form, is_wanted in wanted.items() if is_wanted]
    forms.extend(shapes.ROUTED)
    models = [own, *_ACCEPTANCE] if own else list(_ACCEPTANCE)
    # Models change fastest, and each shape starts at another, so that even a short search meets many of both.
    pairs = [(form, models[(lap + at) % len(models)]) for lap in range(len(models)) for at, form in enumerate(forms)]
    candidates = [MarketFamily(spec, form, model) for form, model in pairs]
    if "agents.bids" in needs.reads:
        candidates.insert(0, MarketFamily(spec, shapes.bids, None))
    refusals = [_refusal(family) for family in candidates]
    suited = [family for family, refusal in zip(candidates, refusals, strict=True) if refusal is None]
    if not suited:
        raise InputError.at(
            spec.where("mechanism"),
            f"{spec.mechanism.kind} refuses every kind of small market that the audit generates, the first with: "
            f"{refusals[0]} If an option belongs to one market, its author should list it in market_options. "
            "With --markets 0, only the spec's own market is audited.",
        )
    if suited[0].shape is shapes.bids and len(suited) > 1:
        # Tables of bids reach cases that no geometry does, so they get every other turn.
        return [family for other in suited[1:] for family in (suited[0], other)]
    return suited


def generated_markets(spec: Spec, seed: int) -> Iterator[Data]:
    """An endless stream from each suitable family in turn."""
    families = families_for(spec)
    streams = {family: examples_of(family.markets(), [seed, at]) for at, family in enumerate(families)}
    return (next(streams[family]) for family in itertools.cycle(families))


def plain_market(spec: Spec, seed: int) -> Spec:
    """A market with nothing unusual in it, on which the mechanism finds a solution."""
    stream = examples_of(families_for(spec)[0].markets(plain=True), [seed])
    for data in itertools.islice(stream, _MOST_DRAWS):
        with contextlib.suppress(CrowdspecError):
            case = Case(spec_like(spec, data), TimeBudget(None))
            if case.truthful:
                return case.spec
    raise NoSolutionError(f"{spec.mechanism.kind} solved none of {_MOST_DRAWS} small generated markets.")


def accepted(spec: Spec, data: Data) -> Spec | InputError:
    """The market as a checked spec, or the mechanism's reason to refuse it."""
    try:
        return prepare(spec_like(spec, data)).spec
    except InputError as error:
        return error


def _refusal(family: MarketFamily) -> str | None:
    reasons = []
    for data in itertools.islice(examples_of(family.markets(plain=True), [0]), _PROBES):
        if isinstance(answer := accepted(family.spec, data), Spec):
            return None
        reasons.append(str(answer.problems[0]))
    return reasons[0]
