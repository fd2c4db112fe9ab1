"""Valuations that choose pay with a side model in mind, for one whose own pay has a `pay_range`."""

from functools import cached_property

import numpy as np

from crowdspec.base.arrays import Bools, Floats
from crowdspec.market.bundles import Bundles
from crowdspec.market.linear import Envelope, Rate
from crowdspec.market.market import Market
from crowdspec.market.side_model import ANY, OBJECTIVE, Measure, OwnVariables, SideModel, SideRows, Terms
from crowdspec.packing.valuation import Valuation

CUTS_IN_PAY = (1.0, 0.1, 0.3, 0.04, 0.18, 0.55, 0.015, 0.75, 0.065, 0.135, 0.235, 0.41)
"""Shares of the way from the best pay down to the least. A large menu has only the first few."""
RISES_IN_PAY = (1.05, 1.15, 1.4, 2.0)
LARGEST_MENU = 200_000
SHARES_OF_THE_WAY = np.append(0.0, np.geomspace(1e-4, 1.0, 40))
"""From the best pay to the end of its range. A price on pay mostly moves it only a little."""
HALVINGS = 24


class Repriced(Valuation):
    """Each bundle at its best pay for the objective of `market`, of those within the caps that `inner`'s rows imply."""

    keeps_to_caps = True
    """Those that have the rows themselves do not, so that each row can be named in a conflict."""

    def __init__(self, inner: Valuation, market: Market) -> None:
        super().__init__(market)
        self.inner, self.anonymous, self.follows_cost = inner, inner.anonymous, inner.follows_cost
        self._caps, self.ceiling = _pay_caps(inner.market), pay_ceiling(inner.market)

    def envelope(self, pay_price: Rate) -> Envelope | None:
        envelope = self.inner.envelope(pay_price)
        return envelope and Envelope(envelope.pieces, envelope.cap, loose=envelope.loose)

    def allowed(self, trip: int) -> Bools | None:
        return self.inner.allowed(trip)

    def limits(self, bundles: Bundles) -> tuple[Floats, Floats]:
        """The least pay may be above the most, and the bundle then cannot be offered."""
        limits = self.inner.pay_range(bundles)
        assert limits is not None
        most = np.where(np.isinf(limits[1]), np.maximum(self.ceiling, limits[0]), limits[1])
        return limits[0], np.minimum(most, self.caps(bundles)) if self.keeps_to_caps else most

    def caps(self, bundles: Bundles) -> Floats:
        return self._caps[np.full(len(bundles), ANY) if self.anonymous else bundles.driver]

    def worth(self, bundles: Bundles) -> Floats:
        return self.revalued(bundles, self.pay(bundles))[0]

    def pay(self, bundles: Bundles) -> Floats:
        own, (least, most), (weight, rates) = self.inner.pay(bundles), self.limits(bundles), self._objective
        assert own is not None
        pay, rate = np.clip(own, least, most), rates[bundles.driver]
        rows = np.flatnonzero(((rate != 0) | (pay != own) | (weight < 0)) & (least < most))
        if len(rows):
            ends = [np.where(rate > 0, most, least)[rows]] if weight >= 0 else [least[rows], most[rows]]
            pay[rows] = self._best_pay(bundles.take(rows), pay[rows], ends, weight, rate[rows])
        return pay

    def columns(self, bundles: Bundles) -> tuple[Bundles, Floats, Floats | None]:
        return bundles, *self.revalued(bundles, self.pay(bundles))

    def revalued(self, bundles: Bundles, pay: Floats | None) -> tuple[Floats, Floats | None]:
        assert pay is not None
        least, most = self.limits(bundles)
        pay = np.maximum(np.minimum(pay, most), least)
        return np.where(least <= most + Market.TOLERANCE, self.inner.worth_at(bundles, pay), -np.inf), pay

    def at_each(self, bundles: Bundles, pays: Floats) -> tuple[Bundles, Floats, Floats]:
        """Each bundle at each distinct pay on its line of `pays`, as far as its range allows."""
        pays = np.sort(np.clip(pays, *(end[:, None] for end in self.limits(bundles))), axis=1)
        row, level = np.nonzero(np.diff(pays, axis=1, prepend=-np.inf) > 0)
        worth, pay = self.revalued(bundles := bundles.take(row), pays[row, level])
        assert pay is not None
        return bundles.take(worth > -np.inf), worth[worth > -np.inf], pay[worth > -np.inf]

    @cached_property
    def _objective(self) -> tuple[float, Floats]:
        market = self.market
        charges = market.sides.charges(np.zeros(len(market.sides.rows)), 1.0, len(market.drivers), len(market.tasks))
        return charges.saving, charges.by_driver[Measure.PAY]

    def _best_pay(self, bundles: Bundles, start: Floats, ends: list[Floats], weight: float, rate: Floats) -> Floats:
        """The best of the ends, and of the highest peak on a grid from `start` to each, which is then refined."""

        def gain(pay: Floats) -> Floats:
            worth = self.inner.worth_at(bundles, pay)
            return np.where(worth > -np.inf, weight * np.maximum(worth, -1e300) + rate * pay, -np.inf)

        options, shares = list(ends), SHARES_OF_THE_WAY
        for end in ends:
            gains = np.array([gain(start + share * (end - start)) for share in shares])
            is_peak = (gains[:-1] >= gains[1:]) & (gains[:-1] >= np.vstack([gains[:1], gains[:-2]]))
            peak = np.where(is_peak, gains[:-1], -np.inf).argmax(axis=0)
            share, step, best = shares[peak], shares[peak + 1] - shares[peak], gains[peak, np.arange(len(peak))]
            for _ in range(HALVINGS):
                step = step / 2
                for tried in (np.maximum(share - step, 0.0), np.minimum(share + step, 1.0)):
                    found = gain(start + tried * (end - start))
                    share, best = np.where(found > best, tried, share), np.maximum(found, best)
            options.append(start + share * (end - start))
        return np.choose(np.argmax([gain(pay) for pay in options], axis=0), options)


class Menu(Repriced):
    """Each bundle at its best pay and at a few others, among them the least or the most that a row may call for."""

    keeps_to_caps = False

    def columns(self, bundles: Bundles) -> tuple[Bundles, Floats, Floats | None]:
        bundles, sides = bundles.take(self.inner.worth(bundles) > -np.inf), self.inner.market.sides
        best, (least, most) = self.pay(bundles), self.limits(bundles)
        pays, levels = [best], max(3, LARGEST_MENU // max(1, len(bundles)))
        if sides.penalises(Measure.PAY):
            pays.append(np.minimum(best, self.caps(bundles)))
            pays += [best - cut * (best - least) for cut in CUTS_IN_PAY[:levels]]
        if sides.rewards(Measure.PAY):
            floors = np.unique(sides.rows.lower[sides.rows_with(Measure.PAY) & (sides.rows.lower > 0)])[-levels:]
            pays += [most, *(best * rise for rise in RISES_IN_PAY), *(np.full(len(best), floor) for floor in floors)]
        return self.at_each(bundles, np.column_stack(pays))


class AtLeastPay(Repriced):
    """Each bundle at its least pay, which a variable for each driver may then raise to any height.

    Under `pay_may_rise` that is exact. Otherwise the worth is still the best, so this only tells what can be met.
    """

    keeps_to_caps = False

    def __init__(self, inner: Valuation) -> None:
        super().__init__(inner, inner.market)
        self.least_pay_price, sides = inner.least_pay_price, inner.market.sides
        slots = np.full(1, ANY) if inner.anonymous else np.arange(len(inner.market.drivers))
        if not inner.pay_may_rise:
            sides = sides.keeping(~sides.rows_with(Measure.SAVING))
            sides = sides.replace(
                terms=Terms.concatenate([sides.terms.take(sides.terms.row != OBJECTIVE), SideModel.plain().terms])
            )
        self.first = len(sides.own)
        """The number of the first driver's variable."""
        terms, number = sides.terms, self.first + np.arange(len(slots))
        paid, saved = (
            terms.take(terms.measure == Measure.PAY),
            terms.take((terms.measure == Measure.SAVING) & inner.pay_may_rise),
        )
        total, each = paid.take(paid.driver == ANY), paid.take(paid.driver != ANY)
        parts = [
            terms.take(terms.measure != Measure.PAY),
            Terms.of(total.coefficient[:, None], Measure.OWN, total.row[:, None], task=number),
            Terms.of(each.coefficient, Measure.OWN, each.row, task=self.first + each.driver),
            # The worth was net of the least pay, and is now net of the variable.
            Terms.of(saved.coefficient, Measure.PAY, saved.row),
            Terms.of(-saved.coefficient[:, None], Measure.OWN, saved.row[:, None], task=number),
        ]
        names = ["pay"] if inner.anonymous else [f"pay[{name}]" for name in inner.market.drivers.ids.names()]
        own = OwnVariables(np.zeros(len(slots)), np.full(len(slots), np.inf), number < 0, np.array(names, object))
        row, zero = np.arange(len(slots)), np.zeros(len(slots))

        def link(measure: Measure, rate: Floats | float) -> Terms:
            return Terms.concatenate(
                [Terms.of(1.0, Measure.OWN, row, task=number), Terms.of(-rate, measure, row, slots)]
            )

        sides = sides.replace(terms=Terms.concatenate(parts), own=OwnVariables.concatenate([sides.own, own]))
        above = link(Measure.PAY, 1.0)
        below = Terms.concatenate([link(Measure.WORKS, self.ceiling), Terms.of(-1.0, Measure.PAY, row, slots)])
        sides = sides.with_rows([(above, SideRows.of(zero, np.inf, "")), (below, SideRows.of(-np.inf, zero, ""))])
        self.market = inner.market.replace(constraints=(), extension=sides)

    def worth(self, bundles: Bundles) -> Floats:
        return self.inner.worth(bundles)

    def pay(self, bundles: Bundles) -> Floats:
        return self.limits(bundles)[0]

    def revalued(self, bundles: Bundles, pay: Floats | None) -> tuple[Floats, Floats | None]:
        return self.worth(bundles), self.pay(bundles)

    def envelope(self, pay_price: Rate) -> Envelope | None:
        return super().envelope(pay_price if self.inner.pay_may_rise else 0.0)


def pay_ceiling(market: Market) -> float:
    """No pay is raised above this: the courier's fees for every task, or more if a row could call for more."""
    sides, terms = market.sides, market.sides.terms.take(market.sides.terms.row != OBJECTIVE)
    largest = np.nan_to_num(np.abs([sides.rows.lower, sides.rows.upper]), posinf=0.0).max(axis=0, initial=0.0)
    np.maximum.at(
        largest, terms.row[terms.measure != Measure.PAY], np.abs(terms.coefficient[terms.measure != Measure.PAY])
    )
    paid = terms.take(terms.measure == Measure.PAY)
    return max(
        float(np.nansum(market.tasks.outsource_cost)), (largest[paid.row] / np.abs(paid.coefficient)).max(initial=0.0)
    )


def _pay_caps(market: Market) -> Floats:
    """For each driver, and last for any: the most pay that a hard row allows where all its terms only add."""
    terms, rows = market.sides.terms.take(market.sides.terms.row != OBJECTIVE), market.sides.rows
    may_fall = (terms.coefficient < 0) | ~np.isin(terms.measure, [Measure.PAY, Measure.WORKS, Measure.TASKS])
    is_cap = np.isinf(rows.penalty) & (np.bincount(terms.row, may_fall, len(rows)) == 0)
    paid, caps = (
        terms.take((terms.measure == Measure.PAY) & is_cap[terms.row]),
        np.full(len(market.drivers) + 1, np.inf),
    )
    np.minimum.at(caps, paid.driver, rows.upper[paid.row] / paid.coefficient)
    return np.minimum(caps, caps[ANY])
