"""Warnings of input that is valid, and probably not what was meant."""

from crowdspec.base.errors import Problems
from crowdspec.market.market import OPTIONAL_INPUTS, Market, Needs

_RATES = ("value_of_time", "cost_per_distance")


def warn_of_ignored(
    market: Market, mechanism: str, needs: Needs, problems: Problems, read_elsewhere: frozenset[str] = frozenset()
) -> None:
    """`read_elsewhere` are inputs that the spec gives for the sake of another of its scenarios."""

    def warn(name: str, message: str) -> None:
        if name in market.given:
            problems.warn(market.where(name), message)

    ignored = (OPTIONAL_INPUTS - needs.reads) | needs.ignores
    if market.bids is None and "routing" not in ignored and not market.routing.allows_shortcuts:
        ignored -= {"solver.name"}  # the route oracle may have models of its own to solve
    for name in sorted(ignored - read_elsewhere):
        warn(name, f"is ignored by {mechanism} with these options. If it should count, change them or the mechanism.")
    if market.bids is not None:
        return
    if len(market.tasks) and len(market.depots) and not market.tasks.held_at.any():
        warn("agents.depots", "is ignored, since every task has a pickup. Leave it out of those that a depot holds.")
    for rate in _RATES:
        is_filtered = any(f"drivers.{rate}" in constraint.columns for constraint in market.constraints)
        if not (needs.costs or market.acceptance.reads_rate(rate) or is_filtered):
            for table in ("acceptance", "drivers"):
                warn(
                    f"{table}.{rate}",
                    f"is ignored by {mechanism} under {market.acceptance.kind} acceptance, except in the cost shown. "
                    "Price detours by the acceptance model's own terms.",
                )


def warn_of_free_detours(market: Market, problems: Problems) -> None:
    drivers = market.drivers
    if (
        market.acceptance.follows_cost
        and len(drivers)
        and not (drivers.value_of_time + drivers.cost_per_distance).any()
    ):
        problems.warn(
            market.where("acceptance"),
            "every driver's cost is 0, so any detour is free. Set value_of_time or cost_per_distance.",
        )
