"""What a day of rounds cannot honour."""

import math

import numpy as np

from crowdspec.base.errors import listed
from crowdspec.base.limits import ROUNDS
from crowdspec.market.market import Market, Needs
from crowdspec.run import Run
from crowdspec.spec.constraints import Percentage


def check_day(market: Market, needs: Needs, has_rules: bool, run: Run) -> None:
    day, tasks, trips, error = market.schedule, market.tasks, market.trips, run.problems.error
    assert day is not None
    if market.bids is not None:
        error(market.where("agents.bids"), "has no routes or times, so it cannot be played in rounds. Use solve.")
    if has_rules:
        error(market.where("rules"), "speak of one batch, and cannot hold for a day. Use [[constraints]] with at_most.")
    if plugins := run.registry.model_extenders:
        run.warn(f"plugin {listed(plugins)}", "adds to the model of each round, and not of the day as a whole.")
    for where, rule in market.placed_constraints():
        if rule.at_least is not None or (rule.at_most or 0) < 0:
            error(where, f"a round cannot promise what later orders will allow ({rule}). Keep only at_most, from 0 up.")
        elif isinstance(rule.at_most, Percentage) and rule.measure.startswith("tasks"):
            error(where, f"a round does not know how many tasks the day will have ({rule}). Give a number.")
    if not needs.fees and len(unpriced := np.flatnonzero(np.isnan(tasks.outsource_cost))):
        message = f"a day needs each task's own fee, and task {listed(tasks.ids.names(unpriced))} has none. Add it."
        error(market.where("outsourcing"), message)
    endless = np.flatnonzero(np.isinf(np.minimum(tasks.latest, tasks.pickup_latest)))
    if day.opening_share < 1 and day.max_wait is None and len(endless):
        error(
            market.where("day.opening_share"),
            f"holding out needs a last round, and task {listed(tasks.ids.names(endless))} has none. "
            "Set day.max_wait, or give each task a `latest`.",
        )
    opens = [tasks.known_since, tasks.ready, tasks.earliest, trips.start]
    if day.opening_share < 1:
        opens.append(
            np.minimum(np.minimum(tasks.latest, tasks.pickup_latest), tasks.known_since + (day.max_wait or math.inf))
        )
    times = np.concatenate(opens)
    if len(tasks) and (span := np.ptp(times[np.isfinite(times)])) > ROUNDS * day.every:
        error(
            market.where("day.every"),
            f"the times span {span:,.0f} minutes, which is over {ROUNDS:,} rounds of {day.every:g}. "
            "Raise it, keep one day's orders, or check the times' units.",
        )
