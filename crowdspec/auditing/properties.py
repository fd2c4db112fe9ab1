"""The properties, each written once and apart from any mechanism."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from crowdspec.auditing.case import Case
from crowdspec.auditing.replay import carrier, load_in_words
from crowdspec.base.errors import listed
from crowdspec.design.driver_games import CostGame
from crowdspec.design.games import Game, Lie, Report
from crowdspec.outcome.allocation import Allocation
from crowdspec.outcome.summary import summarise

STANDARD = ("truthful", "individually_rational", "budget_balanced", "nonnegative_pay", "feasible")
BOUNDS = ("bounded_gain", "bounded_loss")
"""Judged only where the mechanism lists them in its claims, since it supplies the bound."""
OF_LIES = ("truthful", "bounded_gain")


@dataclass(frozen=True, eq=False)
class Violation:
    story: str
    amount: float | None
    """In money: the gain, the loss or the shortfall."""
    game: Game | None = None
    lie: Lie | None = None
    rewrite: Callable[[dict[str, Any]], dict[str, Any]] | None = None
    """For a lie under two names: from the market as an inline spec, the scenario in which it is told."""


Verdicts = dict[str, Violation | None]
"""For each property on which a trial is evidence, what broke it, if anything did."""


def judge_truth(case: Case, names: Collection[str]) -> Verdicts:
    """One run in which everyone tells the truth."""
    play, fault = case.truthful, case.truthful.fault
    if not fault and play.allocation and len(case.market.drivers) and (play.allocation.bundles.driver < 0).any():
        fault = case.replay.route_fault(case.day.bundles)  # only a day shows who drives an open offer, and how
    verdicts: Verdicts = {"feasible": Violation(f"{fault}.", None) if fault else None}
    if (allocation := play.evidence) is not None:
        verdicts |= {name: check(case, allocation) for name, check in _OF_RESULTS.items() if name in names}
        if "bounded_loss" in names:
            verdicts |= _bounded_loss(case, allocation)
        for name, kind in case.run.registry.kinds("property").items():
            if name in names and name in case.claims and name not in verdicts:
                with case.budget.solving(case.run) as run:
                    breach = kind().check(case.mechanism, case.market, allocation, run)
                verdicts[name] = breach and Violation(breach.story, breach.amount)
    return {name: verdict for name, verdict in verdicts.items() if name in names}


def judge_lie(case: Case, game: Game, lie: Lie, names: Collection[str]) -> Verdicts:
    """One run in which one agent lies, beside the truthful one."""
    play, report = case.lying(game, lie), game.report(lie.agent)
    told = f"{_sentence(report.who)} {_lie_in_words(report, lie)}."
    verdicts: Verdicts = {"feasible": Violation(f"{told} {play.fault}.", None, game, lie) if play.fault else None}
    truthful, lying = case.truthful.evidence, play.evidence
    if truthful is not None and lying is not None:
        before, after = float(case.utility(game)[lie.agent]), float(game.utility(lying)[lie.agent])
        bounds = {"truthful": 0.0}
        if "bounded_gain" in names:
            bounds["bounded_gain"] = case.mechanism.gain_bound(case.market, game, lie.agent, truthful, lying)
        for name, bound in bounds.items() if math.isfinite(after - before) else ():
            verdicts[name] = None
            if after - before > bound + tolerance(case, lying):
                story = (
                    f"{told} Telling the truth it {game.share(truthful, lie.agent).words}, which leaves it "
                    f"{before:z.6g}. Lying, it {game.share(lying, lie.agent).words}, which leaves it {after:z.6g}: "
                    f"a gain of {after - before:.6g}"
                    + ("." if name == "truthful" else f", over the bound of {bound:.6g}.")
                )
                verdicts[name] = Violation(story, after - before, game, lie)
    return {name: verdict for name, verdict in verdicts.items() if name in names}


def _individually_rational(case: Case, allocation: Allocation) -> Violation | None:
    game = case.games[0]
    utility = np.nan_to_num(case.utility(game))
    if len(utility) and -(loss := utility[agent := int(utility.argmin())]) > tolerance(case, allocation):
        who, share = _sentence(game.report(agent).who), game.share(allocation, agent).words
        return Violation(f"{who} {share}, and is {-loss:.6g} worse off than by staying out.", float(-loss))
    return _regretted_acceptance(case, allocation) if isinstance(game, CostGame) else None


def _regretted_acceptance(case: Case, allocation: Allocation) -> Violation | None:
    """A driver who, on the mechanism's simulated day, accepts less than its reservation pay."""
    day = case.day
    least, named = np.array(day.reservation_pay, float), np.flatnonzero(day.bundles.driver >= 0)
    # A cancelled task is not driven to its end, and only the mechanism knows how far it was.
    if len(named) and not day.summary.get("tasks_cancelled"):
        least[named] = case.market.drawn_reservation_pay(day.bundles.take(named))
    losses = np.nan_to_num(least - day.pay)
    if not len(losses) or losses[row := int(losses.argmax())] <= tolerance(case, allocation):
        return None
    who, load = carrier(case.market, day.bundles, row), load_in_words(case.market, day.bundles, row)
    story = f"On a simulated day {who} accepts {day.pay[row]:.6g} for {load}, worth doing from {least[row]:.6g}."
    return Violation(story, float(losses[row]))


def _budget_balanced(case: Case, allocation: Allocation) -> Violation | None:
    figures = _figures(case, allocation)
    if not -figures["profit"] > tolerance(case, allocation):
        return None
    story = (
        f"The platform takes {figures['revenue']:.6g}, and pays {figures['crowd_pay']:.6g} to drivers and "
        f"{figures['outsourcing_cost']:.6g} to the courier: a loss of {-figures['profit']:.6g}."
    )
    return Violation(story, -figures["profit"])


def _nonnegative_pay(case: Case, allocation: Allocation) -> Violation | None:
    pay, bundles = allocation.pay, allocation.bundles
    if not len(pay) or -pay[row := int(pay.argmin())] <= tolerance(case, allocation):
        return None
    who, load = _sentence(carrier(case.market, bundles, row)), load_in_words(case.market, bundles, row)
    return Violation(f"{who} carries {load}, and must pay {-pay[row]:.6g} to do so.", float(-pay[row]))


def _bounded_loss(case: Case, allocation: Allocation) -> Verdicts:
    game = case.games[0]
    with case.budget.solving(case.run) as run:
        most = game.most_saving(run)
    if most is None:
        return {}
    saved = _figures(case, allocation)["savings"] + math.fsum(case.utility(game))
    share = case.mechanism.saving_share(case.market, game)
    story = (
        f"The result saves {saved:z.6g} at true costs, where {most:.6g} is possible and {share:.3g} of it is promised."
    )
    is_short = share * most - saved > tolerance(case, allocation)
    return {"bounded_loss": Violation(story, share * most - saved) if is_short else None}


_OF_RESULTS: dict[str, Callable[[Case, Allocation], Violation | None]] = {
    "individually_rational": _individually_rational,
    "budget_balanced": _budget_balanced,
    "nonnegative_pay": _nonnegative_pay,
}


def _figures(case: Case, allocation: Allocation) -> dict[str, float]:
    fees, known = allocation.outsource_cost, allocation.summary
    return summarise(case.market, allocation.bundles, allocation.pay, allocation.accepted, fees, known)


def tolerance(case: Case, allocation: Allocation) -> float:
    """The largest violation that is put down to the solver's tolerance and to rounding."""
    return 1e-6 + 1e-12 * float(np.nansum(case.market.tasks.outsource_cost) + np.abs(allocation.pay).sum())


def _lie_in_words(report: Report, lie: Lie) -> str:
    changed = np.flatnonzero(lie.stated != report.truth).tolist()
    words = []
    for entry in changed[:4]:
        truth, stated, label = report.truth[entry], lie.stated[entry], report.label(entry)
        verb = "raises" if stated > truth else "lowers"
        words.append(f"withholds {label}" if np.isnan(stated) else f"{verb} {label} from {truth:.6g} to {stated:.6g}")
    return listed(words) + (f", and misstates {len(changed) - 4:,} more" if len(changed) > 4 else "")


def _sentence(words: str) -> str:
    return words[:1].upper() + words[1:]
