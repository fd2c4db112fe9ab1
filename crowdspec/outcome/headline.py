"""What a result comes to, in sentences whose figures add up."""

from typing import Any

from crowdspec.base.terminal import figure, money

Document = dict[str, Any]
IN_HEADLINE = ("platform_cost", "crowd_pay", "top_up", "outsourcing_cost", "savings")
_OF_WORK = ("delivery_time_mean", "delivery_time_p90", "on_time_share", "lowest_hourly_pay", "pay_gini")
_COUNTED = {"tasks", "drivers", "slots"}
_NAMES = {
    "delivery_time_mean": "mean delivery time (min)",
    "delivery_time_p90": "90% delivered within (min)",
    "on_time_share": "on time",
    "pay_gini": "Gini of hourly pay",
    "top_up": "top-up",
}
_OBJECTIVES = {
    "total_cost": "the winning bids plus the courier's fees, which is not what the platform pays",
    "expected_savings": "the expected savings",
    "expected_cost": "the expected cost",
    "profit": "the profit",
    "savings": "the savings",
    "surplus": "the shippers' values less the drivers' costs",
    "drivers": "the number of drivers",
}
_GUARANTEES = {
    "truthful": "nobody gains by lying",
    "individually_rational": "nobody loses by taking part",
    "budget_balanced": "the platform makes no loss",
    "nonnegative_pay": "no driver has to pay",
    "feasible": "every rule is kept",
    "bounded_gain": "a lie gains only so much",
    "bounded_loss": "a stated share of the best saving is reached",
    "collusion_proof": "no two drivers gain by lying together",
    "false_name_proof": "no driver gains by a second name",
}


def headline(document: Document) -> list[str]:
    """What the platform pays and saves, how sure the figures are, and what was optimised."""
    return [*_accounts(document), *_chance(document), *_objective(document)]


def other_figures(document: Document) -> dict[str, str]:
    """The summary's figures that the headline leaves out, by their names in words."""
    hidden = {*IN_HEADLINE, *(() if shows_profit(document) else ("revenue", "profit"))}
    return {
        words(name): _shown(name, value)
        for name, value in document["summary"].items()
        if name not in hidden and not (value is None and name in _OF_WORK)
    }


def shows_profit(document: Document) -> bool:
    """Without fares, the courier's fees stand in for them, and the profit only repeats the savings."""
    summary = document["summary"]
    return bool(_basis(document).get("fares")) or abs((summary["profit"] or 0) - (summary["savings"] or 0)) > 0.005


def currency_of(document: Document) -> str | None:
    return _basis(document).get("currency")


def words(name: str) -> str:
    return _NAMES.get(name, name.replace("_", " "))


def guarantee_words(name: str) -> str:
    """A plugin's own property has only its name."""
    return f"{_GUARANTEES[name]} ({words(name)})" if name in _GUARANTEES else words(name)


def _basis(document: Document) -> Document:
    return document.get("basis", {})


def _shown(name: str, value: float | None) -> str:
    if value is not None and name.endswith("_share"):
        return f"{value:.1%}"
    is_count = _COUNTED.intersection(name.split("_")) and value is not None and value == int(value)
    return figure(int(value or 0) if is_count else value)


def _accounts(document: Document) -> list[str]:
    summary, currency = document["summary"], currency_of(document)
    if any(summary.get(name, 0.0) is None for name in IN_HEADLINE):
        pay = summary["crowd_pay"]
        return (
            [] if pay is None else [f"Drivers are paid {money(pay, currency)}. The courier's fees are not all known."]
        )
    payees = {"crowd_pay": "to drivers", "top_up": "in top-ups", "outsourcing_cost": "to the courier"}
    parts = {payee: round(summary[name], 2) for name, payee in payees.items() if name in summary}
    cost, bill = round(summary["platform_cost"], 2), round(summary["platform_cost"] + summary["savings"], 2)
    # The largest part takes the cent that rounding loses. More than that is a cost of the mechanism's own.
    if abs(rest := cost - sum(parts.values())) < 0.025:
        parts[max(parts, key=parts.__getitem__)] += rest
    else:
        parts["otherwise"] = rest
    *first, last = (f"{money(value, currency)} {payee}" for payee, value in parts.items())
    pays = f"The platform pays {money(cost, currency)}: {', '.join(first)} and {last}."
    share = f" ({abs(bill - cost) / bill:.1%})" if bill > 0 else ""
    if summary.get("tasks_cancelled") and not _basis(document).get("day"):
        gain = money(summary["savings"], currency)
        return [pays, f"Counting the fares that cancellations lose, it saves {gain} against the courier alone."]
    change = f"{money(abs(bill - cost), currency)}{share}"
    result = f"saves {change}" if bill >= cost else f"pays {change} more"
    return [pays, f"The courier alone would cost {money(bill, currency)}, so it {result}."]


def _chance(document: Document) -> list[str]:
    basis, texts = _basis(document), []
    if basis.get("expected"):
        texts.append("Drivers may refuse, so these are expected values.")
    if drawn := basis.get("drawn"):
        texts.append(
            f"This is one random draw of {' and of '.join(drawn)}, with seed {basis['seed']}; compare gives means."
        )
    return [" ".join(texts)] if texts else []


def _objective(document: Document) -> list[str]:
    if _basis(document).get("day"):
        return ["Each round knew only the orders placed by then, so the day is not claimed to be optimal."]
    objective = document["objective"]
    name = "savings" if objective["name"] == "profit" and not shows_profit(document) else objective["name"]
    meaning = _OBJECTIVES.get(name, words(name))
    is_plain = name not in _OBJECTIVES or abs(objective["value"] - (document["summary"].get(name) or 0)) < 1e-6
    extras = [words(each) for each in ("delay_cost", "penalty") if document["summary"].get(each) and not is_plain]
    proof = "proved optimal" if document["status"] == "optimal" else "not proved optimal"
    if objective["gap"]:
        proof += f" (bound {figure(objective['bound'])}, gap {objective['gap']:.2%})"
    counting = f", counting the {' and the '.join(extras)}" if extras else ""
    return [f"Objective: {figure(objective['value'])}, {proof}. It is {meaning}{counting}."]
