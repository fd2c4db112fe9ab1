"""The best plan by the set-packing model over every bundle, which honours constraints, plugins and any solver."""

import dataclasses
import math

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints
from crowdspec.base.errors import NoSolutionError
from crowdspec.base.limits import TOLERANCE
from crowdspec.market.bundles import Bundles
from crowdspec.mechanisms.tariff.fleet import check_every_task_is_wanted
from crowdspec.mechanisms.tariff.plan import Findings, Goal, Plan, ceiling_prices
from crowdspec.mechanisms.tariff.terms import Terms
from crowdspec.optimise.program import is_closed
from crowdspec.packing.constraints import counted
from crowdspec.packing.engine import pack
from crowdspec.packing.problem import Packing, is_unconstrained
from crowdspec.routing.listing import list_bundles
from crowdspec.run import Run

_BONUS_SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)


def exported_offers(terms: Terms, run: Run) -> Packing:
    findings = Findings(terms)
    packing = _offers(terms, findings, run)
    if terms.fleet:
        check_every_task_is_wanted(terms, findings)
        packing = _as_fleet(packing)
    return _with_smaller_bonuses(terms, packing) if _bonus_is_limited(terms) else packing


def _bonus_is_limited(terms: Terms) -> bool:
    market = terms.market
    return terms.bonus and not market.acceptance.certain and any(rule.measure == "pay" for rule in market.constraints)


def _offers(terms: Terms, findings: Findings, run: Run) -> Packing:
    """Every bundle that can be offered, with its score and its quoted pay."""
    plain = is_unconstrained(terms.market, run)

    def keep(bundles: Bundles) -> Bools:
        score = terms.score(bundles)
        findings.note(bundles, score)
        return score > (0.0 if plain else -np.inf)

    listing = list_bundles(terms.market, run, keep=keep)
    findings.complete = listing.complete
    quotes = terms.quote(listing.bundles)
    score = terms.score(listing.bundles, quotes)
    return Packing(terms.market, listing.bundles, score, quotes.pay, complete=listing.complete)


def _as_fleet(packing: Packing) -> Packing:
    """Model M6: every task is served, and each driver counts -1."""
    return dataclasses.replace(packing, value=-np.ones(len(packing.value)), serve_all=True)


def plan_by_model(terms: Terms, run: Run) -> Plan:
    findings, market = Findings(terms), terms.market
    packing = _offers(terms, findings, run)
    if _bonus_is_limited(terms):
        plan = _within_budget(terms, packing, findings, run)
    elif terms.fleet and not is_unconstrained(market, run):
        check_every_task_is_wanted(terms, findings)
        plan = _packed(_as_fleet(packing), findings, run, terms.task_score * len(market.tasks))
    else:
        # A share of a fleet's score could be whole tasks.
        plan = _packed(packing, findings, run.portion(gap=0.0) if terms.fleet else run)
    if findings.complete:
        return plan
    bound = math.inf if run.registry.model_extenders else ceiling_prices(terms, terms.margins)[1]
    return dataclasses.replace(plan, bound=max(plan.score, Goal(terms, 0.0).tightened(bound)), proved=False)


def _packed(packing: Packing, findings: Findings, run: Run, offset: float = 0.0) -> Plan:
    assert packing.pay is not None
    packed = pack(packing, run)
    score = offset + math.fsum(packing.value[packed.chosen])
    # Terms that a plugin adds to the objective steer the choice, but are no profit, so their bound says nothing of it.
    is_profit = math.isclose(offset + packed.value, score, rel_tol=1e-9, abs_tol=1e-6)
    bound = max(score, offset + packed.bound) if is_profit else math.inf
    return Plan(
        packing.candidates.take(packed.chosen), score, bound, packed.proved, findings, packing.pay[packed.chosen]
    )


def _within_budget(terms: Terms, packing: Packing, findings: Findings, run: Run) -> Plan:
    """Under a limit on pay, a bonus other than the most profitable one may be right, so the choice is not finite.

    The bound comes from a kinder market, in which each bundle earns its best profit and only its base pay counts.
    """
    market, quotes = terms.market, terms.quote(packing.candidates)
    limits = tuple(
        rule.model_copy(update={"at_least": None}) if rule.measure == "pay" else rule for rule in market.constraints
    )
    kinder = pack(
        dataclasses.replace(packing, market=market.replace(constraints=limits), pay=quotes.base_pay),
        run.portion(0.4),
    )
    chosen, pay = packing.candidates.take(kinder.chosen), quotes.pay[kinder.chosen]
    if not run.registry.model_extenders and _keeps_limits(terms, chosen, pay):
        return Plan(chosen, kinder.value, kinder.bound, kinder.proved, findings, pay)
    try:
        plan = _packed(_with_smaller_bonuses(terms, packing), findings, run)
    except NoSolutionError as error:
        raise NoSolutionError(f"{error} Only bonuses up to the most profitable one were tried.") from None
    if run.registry.model_extenders:
        return dataclasses.replace(plan, bound=math.inf, proved=False)
    proved = is_closed(plan.score, kinder.bound)
    return dataclasses.replace(plan, bound=plan.score if proved else kinder.bound, proved=proved)


def _with_smaller_bonuses(terms: Terms, packing: Packing) -> Packing:
    """Each bundle that has a bonus, at several shares of it."""
    quotes = terms.quote(packing.candidates)
    bonus, with_bonus = quotes.pay - quotes.base_pay, np.flatnonzero(quotes.pay > quotes.base_pay)
    parts: list[Ints] = [np.arange(len(quotes)), *[with_bonus] * (len(_BONUS_SHARES) - 1)]
    rows = np.concatenate(parts)
    pay = quotes.pay[rows] - (1 - np.repeat(_BONUS_SHARES, [len(part) for part in parts])) * bonus[rows]
    candidates = packing.candidates.take(rows)
    return dataclasses.replace(packing, candidates=candidates, value=terms.quote(candidates, pay).gain, pay=pay)


def _keeps_limits(terms: Terms, bundles: Bundles, pay: Floats) -> bool:
    for rule in terms.market.constraints:
        total = math.fsum(counted(rule, terms.market, bundles, pay))
        if (rule.at_most is not None and total > rule.at_most + TOLERANCE) or (
            rule.at_least is not None and total < rule.at_least - TOLERANCE
        ):
            return False
    return True
