"""Hypothesis strategies and one-line assertions, for the tests of a mechanism. docs/audit.md has examples.

Each takes a `Subject`. Given a mechanism, an assertion searches small generated markets. Given a spec, it searches
that market alone, so it can be the body of a test that draws from `markets`. No time limit applies, so a test gives
the same answer on any machine.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict, Unpack

from hypothesis import strategies as st

from crowdspec.auditing import LIES, MARKETS
from crowdspec.auditing.budget import TimeBudget
from crowdspec.auditing.days import DayAuditor
from crowdspec.auditing.families import accepted, families_for, plain_market
from crowdspec.auditing.joint_lies import JOINT
from crowdspec.auditing.properties import BOUNDS, STANDARD
from crowdspec.auditing.report import EMPTY, Audit, Finding
from crowdspec.auditing.search import LIES_PER_GENERATED_MARKET, NO_EVIDENCE, Auditor
from crowdspec.design.mechanism import Mechanism
from crowdspec.hookspecs import hookimpl
from crowdspec.registry import Registry
from crowdspec.solving import load
from crowdspec.spec.spec import Spec

__all__ = [
    "assert_budget_balanced",
    "assert_claims",
    "assert_feasible",
    "assert_holds",
    "assert_individually_rational",
    "assert_nonnegative_pay",
    "assert_truthful",
    "markets",
    "registered_mechanisms",
]

Subject = str | Mapping[str, Any] | type[Mechanism] | Mechanism | Spec
"""A mechanism's kind, its `[mechanism]` table, its class or an instance of it; or a spec from `crowdspec.load`."""


class _Effort(TypedDict, total=False):
    markets: int
    lies: int
    seed: int
    plugins: Iterable[object]


def registered_mechanisms(plugins: Iterable[object] = ()) -> list[str]:
    """The kind of every installed mechanism, and of those in `plugins`."""
    return list(Registry(plugins).kinds("mechanism"))


def markets(
    subject: Subject, *, most_drivers: int = 3, most_tasks: int = 3, plugins: Iterable[object] = ()
) -> st.SearchStrategy[Spec]:
    """Small specs that the mechanism accepts, of every shape and acceptance model that suits it."""
    spec = _spec_of(subject, plugins)
    shapes = [family.markets(most_drivers, most_tasks) for family in dict.fromkeys(families_for(spec))]
    answers: st.SearchStrategy[Any] = st.one_of(shapes).map(lambda data: accepted(spec, data))
    return answers.filter(lambda answer: isinstance(answer, Spec))


def assert_claims(subject: Subject, **effort: Unpack[_Effort]) -> Audit:
    """Every property that the mechanism claims holds, wherever it is claimed, and every result is feasible."""
    report = _search(subject, None, **effort)
    for finding in report.properties:
        is_untried = finding.claimed and finding.reason == NO_EVIDENCE and not isinstance(subject, Spec)
        if finding.breaks_claim or is_untried:
            raise AssertionError(_failure(report, finding))
    return report


def assert_holds(subject: Subject, name: str, **effort: Unpack[_Effort]) -> Audit:
    """One property holds, claimed or not. For a mechanism, having no trial at all is a failure too."""
    effort["plugins"] = list(effort.get("plugins", ()))
    known = [*STANDARD, *BOUNDS, *JOINT, *_spec_of(subject, effort["plugins"]).draft.registry.kinds("property")]
    if name not in known:
        raise ValueError(f"there is no property {name!r}. Choose from {', '.join(known)}.")
    report = _search(subject, [name], **effort)
    finding = report[name]
    if finding.holds is False or (finding.holds is None and not isinstance(subject, Spec)):
        raise AssertionError(_failure(report, finding))
    return report


def assert_truthful(subject: Subject, **effort: Unpack[_Effort]) -> Audit:
    """No agent gains by misstating or withholding what it knows."""
    return assert_holds(subject, "truthful", **effort)


def assert_individually_rational(subject: Subject, **effort: Unpack[_Effort]) -> Audit:
    """No truthful agent is worse off for taking part."""
    return assert_holds(subject, "individually_rational", **effort)


def assert_budget_balanced(subject: Subject, **effort: Unpack[_Effort]) -> Audit:
    """The platform makes no loss."""
    return assert_holds(subject, "budget_balanced", **effort)


def assert_nonnegative_pay(subject: Subject, **effort: Unpack[_Effort]) -> Audit:
    """No driver pays to work."""
    return assert_holds(subject, "nonnegative_pay", **effort)


def assert_feasible(subject: Subject, **effort: Unpack[_Effort]) -> Audit:
    """Every result keeps the spec's rules."""
    return assert_holds(subject, "feasible", **effort)


def _search(
    subject: Subject,
    only: list[str] | None,
    *,
    markets: int | None = None,
    lies: int = LIES,
    seed: int = 0,
    plugins: Iterable[object] = (),
) -> Audit:
    if isinstance(subject, Spec) and subject.document.day:
        return DayAuditor(subject, TimeBudget(None), seed).run(lies, markets or 0)
    if isinstance(subject, Spec):
        return Auditor(subject, TimeBudget(None), seed, only).run(lies, markets or 0)
    # The first market stands in for a user's own: what is claimed on it says which claims are conditional.
    first = plain_market(_spec_of(subject, plugins), seed)
    search = Auditor(first, TimeBudget(None), seed, only)
    report = search.run(min(lies, LIES_PER_GENERATED_MARKET), MARKETS if markets is None else markets)
    if report.empty and all(finding.holds is not False for finding in report.properties):
        raise AssertionError(f"{report.mechanism}: {EMPTY.removeprefix('FAILED: ')}")
    return report


def _spec_of(subject: Subject, plugins: Iterable[object]) -> Spec:
    """A spec with the mechanism, and as yet no agents."""
    if isinstance(subject, Spec):
        return subject
    plugins = list(plugins)
    if isinstance(subject, type | Mechanism):
        kind = subject if isinstance(subject, type) else type(subject)
        taken = Registry(plugins).kinds("mechanism").get(kind.name())
        if taken is None:
            plugins.append(_Plugin(kind))
        elif taken is not kind:
            raise ValueError(f"the kind {kind.name()!r} belongs to {taken.__name__}. Give {kind.__name__} its own.")
        options = {} if isinstance(subject, type) else subject.model_dump(mode="json", exclude_defaults=True)
        subject = {"kind": kind.name()} | options
    return load(
        {"agents": {}, "mechanism": {"kind": subject} if isinstance(subject, str) else subject}, plugins=plugins
    )


class _Plugin:
    def __init__(self, mechanism: type[Mechanism]) -> None:
        self._mechanism = mechanism

    @hookimpl
    def crowdspec_mechanisms(self) -> list[type[Mechanism]]:
        return [self._mechanism]


def _failure(report: Audit, finding: Finding) -> str:
    if (example := finding.counterexample) is None:
        return f"{report.mechanism}: {finding.name} is {finding.verdict}."
    return f"{report.mechanism} breaks {finding.name}: {example.story}\n\n{example.to_toml() or ''}"
