"""The search for broken promises: profitable lies, agents who are worse off, losses, and infeasible routes."""

import dataclasses
import math

from crowdspec.auditing.budget import TimeBudget
from crowdspec.auditing.report import Audit
from crowdspec.base.errors import Problems
from crowdspec.run import Progress
from crowdspec.solving import as_spec
from crowdspec.spec.provenance import provenance
from crowdspec.spec.spec import Spec, SpecLike

LIES, MARKETS, SECONDS = 60, 40, 40.0


def audit(
    spec: Spec | SpecLike,
    *,
    lies: int = LIES,
    markets: int = MARKETS,
    time_limit: float | None = SECONDS,
    seed: int | None = None,
    progress: Progress | None = None,
) -> Audit:
    """Try up to `lies` misreports on the spec's market, and then its mechanism on `markets` small generated ones.

    The search ends early after `time_limit` seconds. `seed` drives it, and is by default the spec's.
    """
    from crowdspec.auditing.days import DayAuditor
    from crowdspec.auditing.search import Auditor

    problems = Problems()
    for name, count in {"lies": lies, "markets": markets, "seed": seed or 0}.items():
        if not isinstance(count, int) or not 0 <= count < 2**59:
            problems.error(name, f"{count!r} does not fit. Give a whole number, 0 or more.")
    if time_limit is not None and not 0 < time_limit <= math.inf:
        problems.error("time limit", f"{time_limit!r} does not fit. Give a number of seconds above 0.")
    problems.raise_if_any()
    budget, spec = TimeBudget(time_limit, progress), as_spec(spec)
    seed = spec.document.seed if seed is None else seed
    auditor = DayAuditor(spec, budget, seed) if spec.document.day else Auditor(spec, budget, seed, joint=True)
    report = auditor.run(lies, markets)
    return dataclasses.replace(report, _provenance=provenance(spec.draft, spec.scenario, spec.settings))
