"""All that a spec asks beyond "each driver and each task once": rows, variables of the user's own, and the objective.

`[[constraints]]`, `[[rules]]` and a changed `crowdspec.model` all end here. Each term is a sum over the chosen bundles,
so that the rows' duals reach pricing only as changed prizes and rates.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdspec.base.arrays import Bools, Floats, Ints, Texts
from crowdspec.market.bundles import Bundles
from crowdspec.market.columns import Columns

if TYPE_CHECKING:
    from scipy import sparse

ANY = -1
"""As a term's driver or task: all of them, the anonymous driver too."""
OBJECTIVE = -1
"""As a term's row."""
SLACK = 1e-6
"""Solvers keep a row to within this share of its sum, or of 1."""
_INDEX_BITS = 28


class Measure(IntEnum):
    SAVING = 0
    """What the mechanism's valuation says that a bundle is worth."""
    WORKS = 1
    TASKS = 2
    DETOUR_TIME = 3
    DETOUR_DISTANCE = 4
    PAY = 5
    OWN = 6
    """One of the user's variables, whose number is the term's `task`."""


@dataclass(frozen=True, eq=False)
class Terms(Columns):
    """Each adds to a row a coefficient times a measure of one driver's bundle. Under `TASKS` it may name a task."""

    coefficient: Floats
    measure: Ints
    row: Ints
    driver: Ints
    task: Ints

    @classmethod
    def of(cls, coefficient: Any, measure: Any, row: Any, driver: Any = ANY, task: Any = ANY) -> Terms:
        """The arguments broadcast against each other. Terms of 0 are left out."""
        values, *numbers = (part.ravel() for part in np.broadcast_arrays(coefficient, measure, row, driver, task))
        return cls(values.astype(float), *(part.astype(np.int32) for part in numbers)).take(values != 0)


@dataclass(frozen=True, eq=False)
class SideRows(Columns):
    lower: Floats
    upper: Floats
    penalty: Floats
    """For each unit by which a row misses its limit; infinite where it may not."""
    rule: Texts
    """What the user calls the rule that made the row, such as `constraints[2]`."""
    group: Texts
    """Which of that rule's rows it is, such as `zone = north`; or empty."""
    words: Texts
    """What the rule says, if its name does not."""

    @classmethod
    def of(cls, lower: Any, upper: Any, rule: Any, group: Any = "", words: str = "", penalty: Any = np.inf) -> SideRows:
        """The arguments broadcast against each other."""
        numbers, texts = (
            [np.array(a, float) for a in (lower, upper, penalty)],
            [np.array(a, object) for a in (rule, group, words)],
        )
        return cls(*(part.flatten() for part in np.broadcast_arrays(*numbers, *texts)))

    def name(self, row: int) -> str:
        return f"{self.rule[row]} for {self.group[row]}" if self.group[row] else str(self.rule[row])

    def missed(self, sums: Floats) -> Floats:
        return np.maximum(np.maximum(sums - self.upper, self.lower - sums), 0.0)


@dataclass(frozen=True, eq=False)
class OwnVariables(Columns):
    lower: Floats
    upper: Floats
    integer: Bools
    name: Texts


@dataclass(frozen=True, eq=False)
class Charges:
    """What the objective, less the rows at some duals, gives for each measure."""

    saving: float
    by_driver: Floats
    """`[measure, driver]`"""
    by_task: Floats
    by_pair: Terms
    """For a task when one driver carries it."""


@dataclass(frozen=True, eq=False)
class SideModel:
    terms: Terms
    rows: SideRows
    own: OwnVariables
    offset: float = 0.0
    """The objective's constant."""
    objective: str | None = None
    """Its name, if the user has changed it. It is always maximised here."""
    is_minimised: bool = False
    """Whether the user wrote its negative."""
    sources: tuple[str, ...] = ()
    """The rules and the model that it comes from, in words."""
    read: Callable[[Bundles, Floats, Floats, Floats], dict[str, Any]] | None = None
    """From the chosen bundles, their worth, their pay and the user's variables: the labelled model's solution."""

    @classmethod
    @functools.cache
    def plain(cls) -> SideModel:
        """No rows, and the mechanism's own objective."""
        none = np.empty(0)
        own = OwnVariables(none, none, none > 0, none.astype(object))
        return cls(Terms.of(1.0, Measure.SAVING, OBJECTIVE), SideRows.of(none, none, ""), own)

    def replace(self, **changes: Any) -> SideModel:
        return dataclasses.replace(self, **changes)

    @cached_property
    def is_plain(self) -> bool:
        return not len(self.rows) and not len(self.own) and self.keeps_objective

    @cached_property
    def keeps_objective(self) -> bool:
        """Whether a bundle adds just its worth to the objective."""
        terms = self.terms.take(self.terms.row == OBJECTIVE)
        return terms.measure.tolist() == [Measure.SAVING] and terms.coefficient[0] == 1 and not self.offset

    @property
    def saving_weight(self) -> float:
        """In the objective. At 1, the objective is in money."""
        terms = self.terms
        return float(terms.coefficient[(terms.row == OBJECTIVE) & (terms.measure == Measure.SAVING)].sum())

    def with_rows(self, parts: Sequence[tuple[Terms, SideRows]]) -> SideModel:
        """The rows of each part are numbered from 0. They follow the present ones."""
        firsts = np.cumsum([len(self.rows), *(len(rows) for _, rows in parts)]).tolist()
        moved = [terms.replace(row=terms.row + first) for (terms, _), first in zip(parts, firsts, strict=False)]
        rows = SideRows.concatenate([self.rows, *(rows for _, rows in parts)])
        return self.replace(terms=Terms.concatenate([self.terms, *moved]), rows=rows)

    def keeping(self, kept: Bools, duals: Floats | None = None) -> SideModel:
        """With only these rows. At `duals`, the others are priced into the objective: a Lagrangian relaxation."""
        terms, price = self.terms, np.where(kept, 0.0, 0.0 if duals is None else duals)
        is_kept, number = np.append(kept, True)[terms.row], np.append(np.cumsum(kept) - 1, OBJECTIVE)
        weight = np.where(is_kept, 1.0, -np.append(price, 0.0)[terms.row])
        row = np.where(is_kept, number[terms.row], OBJECTIVE)
        terms = Terms.of(weight * terms.coefficient, terms.measure, row, terms.driver, terms.task)
        limits = np.where(price > 0, self.rows.upper, self.rows.lower)[price != 0]
        offset = self.offset + math.fsum(price[price != 0] * limits)
        return self.replace(terms=terms, rows=self.rows.take(kept), offset=offset)

    def rows_with(self, *measures: Measure) -> Bools:
        rows = self.terms.row[np.isin(self.terms.measure, measures)]
        return np.bincount(rows[rows != OBJECTIVE], minlength=len(self.rows)) > 0

    def rewards(self, *measures: Measure) -> bool:
        """Whether more of one of these can raise the objective, or help to meet a row."""
        return not self._directions[0].isdisjoint(measures)

    def penalises(self, *measures: Measure) -> bool:
        """Whether less of one of these can."""
        return not self._directions[1].isdisjoint(measures)

    def uses(self, *measures: Measure) -> bool:
        return self.rewards(*measures) or self.penalises(*measures)

    @cached_property
    def allows_parts(self) -> bool:
        """Whether dropping a bundle, or one of its tasks, never hurts unless it lowers the worth."""
        is_routed = self.uses(Measure.DETOUR_TIME, Measure.DETOUR_DISTANCE, Measure.PAY)
        return not (is_routed or self.rewards(Measure.WORKS, Measure.TASKS) or self.penalises(Measure.SAVING))

    @cached_property
    def _directions(self) -> tuple[set[int], set[int]]:
        terms = self.terms
        floored, capped = np.append(self.rows.lower > -np.inf, True), np.append(self.rows.upper < np.inf, False)
        wanted, unwanted, is_positive = floored[terms.row], capped[terms.row], terms.coefficient > 0
        more, less = np.where(is_positive, wanted, unwanted), np.where(is_positive, unwanted, wanted)
        return set(np.unique(terms.measure[more]).tolist()), set(np.unique(terms.measure[less]).tolist())

    def entries(self, bundles: Bundles, worth: Floats, pay: Floats | None) -> tuple[Floats, sparse.csr_array]:
        """What each bundle adds to the objective; and to the rows, as a matrix of bundles by rows."""
        from scipy import sparse

        if self.is_plain:
            return worth, sparse.csr_array((0, 0))
        keys, matrix = self._matrix
        quantities = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
        everyone, tasks = np.arange(len(bundles)), bundles.tasks
        for measure, has_driver, has_task in self._shapes:
            amount = _amounts(measure, bundles, worth, pay)
            owner, amount = (tasks.owners, np.ones(len(tasks.values))) if has_task else (everyone, amount)
            driver = bundles.driver[owner] if has_driver else np.full(len(owner), ANY)
            key = _key(measure, driver, tasks.values if has_task else ANY)
            place = np.searchsorted(keys, key)
            is_used = (keys.take(place, mode="clip") == key) & (driver >= 0 if has_driver else True)
            quantities.append((owner[is_used], place[is_used], amount[is_used]))
        owner, place, amount = map(np.concatenate, zip(*quantities, strict=True))
        sums = sparse.csr_array((amount, (owner, place)), (len(bundles), len(keys))) @ matrix
        sums.sort_indices()
        return worth if self.keeps_objective else sums[:, [0]].toarray().ravel(), sums[:, 1:]

    def sums(self, bundles: Bundles, worth: Floats, pay: Floats | None) -> Floats:
        """Each row's sum over these bundles, without the user's variables."""
        return self.entries(bundles, worth, pay)[1].sum(axis=0) if len(self.rows) else np.empty(0)

    def charges(self, duals: Floats, weight: float, drivers: int, tasks: int) -> Charges:
        """`weight` times the objective, less each row at its dual."""
        terms = self.terms.replace(coefficient=self.terms.coefficient * np.append(-duals, weight)[self.terms.row])
        terms = terms.take((terms.coefficient != 0) & (terms.measure != Measure.OWN))
        whole, single = terms.take(terms.task == ANY), terms.take((terms.task != ANY) & (terms.driver == ANY))
        by_driver = np.zeros((len(Measure), drivers + 1))
        np.add.at(by_driver, (whole.measure, whole.driver), whole.coefficient)
        by_task = np.bincount(single.task, single.coefficient, tasks).astype(float)
        by_pair = terms.take((terms.task != ANY) & (terms.driver != ANY))
        return Charges(by_driver[Measure.SAVING, ANY], by_driver[:, :-1] + by_driver[:, -1:], by_task, by_pair)

    @cached_property
    def _shapes(self) -> list[tuple[Measure, bool, bool]]:
        """The kinds of term that there are: the measure, and whether a driver and a task are named."""
        terms = self.terms.take(self.terms.measure != Measure.OWN)
        codes = np.unique(4 * terms.measure + 2 * (terms.driver != ANY) + (terms.task != ANY)).tolist()
        return [(Measure(code // 4), bool(code & 2), bool(code & 1)) for code in codes]

    @cached_property
    def _matrix(self) -> tuple[Ints, sparse.csr_array]:
        """The distinct quantities that terms name, and each one's coefficients in the objective and then the rows."""
        from scipy import sparse

        terms = self.terms.take(self.terms.measure != Measure.OWN)
        keys, place = np.unique(_key(terms.measure, terms.driver, terms.task), return_inverse=True)
        return keys, sparse.csr_array((terms.coefficient, (place, terms.row + 1)), (len(keys), len(self.rows) + 1))


def _key(measure: Any, driver: Any, task: Any) -> Ints:
    return ((np.int64(1) * measure << _INDEX_BITS) + driver + 1 << _INDEX_BITS) + task + 1


def _amounts(measure: Measure, bundles: Bundles, worth: Floats, pay: Floats | None) -> Floats:
    if measure == Measure.PAY:
        if pay is None:
            raise ValueError("a constraint on pay needs each bundle's pay before the choice")
        return pay
    return {
        Measure.SAVING: worth,
        Measure.WORKS: np.ones(len(bundles)),
        Measure.TASKS: bundles.tasks.sizes.astype(float),
        Measure.DETOUR_TIME: bundles.detour_time,
        Measure.DETOUR_DISTANCE: bundles.detour_distance,
    }[measure]
