"""The public face of a day: events go in, and offers come out."""

from __future__ import annotations

import copy
import datetime
import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from crowdspec.base.docs import documented
from crowdspec.base.errors import InputError, Problem, did_you_mean
from crowdspec.base.files import Files
from crowdspec.base.limits import TOLERANCE
from crowdspec.base.writing import write_files
from crowdspec.dispatch.accounts import day_allocation
from crowdspec.dispatch.board import Board
from crowdspec.dispatch.ledger import Ledger, Proposal, Refusal, RoundRecord
from crowdspec.dispatch.round_market import day_sums
from crowdspec.dispatch.rounds import Round, play_round
from crowdspec.dispatch.state import STATE_VERSION, SavedState, read_state
from crowdspec.market.calendar import Calendar
from crowdspec.market.inlining import inlined
from crowdspec.market.side_model import SLACK
from crowdspec.market.timeline import one_time
from crowdspec.outcome.result import Outcome
from crowdspec.outcome.rows import routes_of
from crowdspec.solving import Job, as_spec, prepare
from crowdspec.spec.parsing import plain
from crowdspec.spec.spec import Draft, Spec, SpecLike

REFUSED = "every offer of it was refused"
UNANSWERED = "nobody took it when it was offered"


@documented
@dataclass(frozen=True)
class Offer:
    """A bundle that waits for an answer. It lapses at the next round."""

    id: str
    """What `accept` and `refuse` take."""
    driver: str | None
    """Whom it is put to. None for a posted bundle, which goes to the first who accepts."""
    open_to: tuple[str, ...]
    """The drivers who may accept it. Empty where the crowd is anonymous."""
    tasks: tuple[str, ...]
    """In the order of delivery."""
    pay: float
    """A taker of a posted bundle gets its own minimum pay, if that is more."""
    route: list[dict[str, Any]]
    """As in a result, for the first of `open_to`."""


class Dispatcher:
    """Runs a spec's mechanism in rounds, on orders and drivers that come as the day goes on.

    The spec's own tasks and drivers, if it has any, are there from the start; a task is hidden until its `placed`.
    An event that is unknown, repeated or out of order raises `InputError` and changes nothing. Call it from one thread
    at a time.
    """

    def __init__(self, spec: Spec | SpecLike) -> None:
        if not isinstance(spec, Spec):
            draft = Draft.read(spec)
            spec = draft.resolve(None, {} if "agents" in draft.data else {"agents.tasks": []})
        spec = as_spec(spec)
        agents, needed = spec.document.agents, ["tasks", *["drivers"] * spec.mechanism.needs().drivers]
        if agents.source is None and agents.generate is None:
            spec = spec.changed({f"agents.{name}": [] for name in needed if getattr(agents, name) is None})
        self._begin(prepare(spec, as_day=True), Ledger())

    @classmethod
    def _of(cls, job: Job, ledger: Ledger | None = None) -> Self:
        dispatcher = cls.__new__(cls)
        dispatcher._begin(job, ledger or Ledger())
        return dispatcher

    def _begin(self, job: Job, ledger: Ledger) -> None:
        self._job, self._ledger, self._board = job, ledger, Board(job.market, ledger)
        self._seconds: dict[float, float] = getattr(self, "_seconds", {})
        self._last: Round | None = None
        self._warn(job.run.warnings)

    @property
    def next_round(self) -> float | None:
        """When to call `offers` next, in minutes. None if nothing can change among the tasks and drivers known."""
        return self._board.next_round()

    @property
    def outsourced(self) -> list[str]:
        """The tasks whose last round has passed with no taker, and which must now go to the courier."""
        ledger, offered = self._ledger, {task for each in self._ledger.waiting for task in each.tasks}
        rows = [
            task for task in sorted(ledger.expired - ledger.cancelled - offered) if not self._board.is_carried[task]
        ]
        return self._job.market.tasks.ids.names(np.array(rows, np.int64))

    def add_tasks(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Add orders, written as in an inline `agents.tasks`. One with no `placed` counts from the last round."""
        clock = {} if self._ledger.clock is None else {"placed": self._ledger.clock}
        self._add("tasks", [clock | row for row in _rows(rows, "add_tasks")])

    def add_drivers(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Add drivers, written as in an inline `agents.drivers`. One with no `start` is free from the next round."""
        clock = self._ledger.clock
        start = {} if clock is None else {"start": self._board.round_after(clock)}
        self._add("drivers", [start | row for row in _rows(rows, "add_drivers")])

    def cancel(self, task: str) -> None:
        """Withdraw a task that nobody has accepted, and any offer that holds it. It costs nothing and earns nothing."""
        row, ledger = self._row("tasks", task, "cancel"), self._ledger
        for is_so, fault in (
            (row in ledger.cancelled, "is already cancelled"),
            (self._board.is_carried[row], "has been accepted, and nobody is diverted from a route"),
            (task in self.outsourced, "has gone to the courier"),
        ):
            if is_so:
                raise InputError.at("cancel", f"task {task!r} {fault}. Cancel only a task that is open.")
        ledger.cancelled.add(row)
        ledger.waiting = [each for each in ledger.waiting if row not in each.tasks]
        ledger.is_quiet = False

    def offers(
        self, time: float | str | datetime.datetime | datetime.time, *, absent: Iterable[str] = ()
    ) -> list[Offer]:
        """Play a round at this time, which must be later than the last. Offers that had no answer lapse.

        `time` is written as a spec's times are. The drivers in `absent` sit this round out.
        """
        minutes, calendar = one_time(time, self._job.market.calendar, "offers")
        away = [self._row("drivers", name, "offers") for name in ([absent] if isinstance(absent, str) else absent)]
        self._play(minutes, away)
        if calendar != self._job.market.calendar:
            self._begin(replace(self._job, market=self._job.market.replace(calendar=calendar)), self._ledger)
        return self.waiting

    @property
    def waiting(self) -> list[Offer]:
        """The last round's offers that have no answer yet."""
        market, waiting = self._job.market, self._ledger.waiting
        routes, offers = routes_of(*self._board.driven(waiting)[:2]), []
        for each, route in zip(waiting, routes, strict=True):
            drivers = tuple(market.drivers.ids[market.trips.driver[leg.trip]] for leg in each.legs if leg.trip >= 0)
            tasks = tuple(market.tasks.ids[task] for task in each.tasks)
            offers.append(Offer(each.id, None if each.is_posted else drivers[0], drivers, tasks, each.pay, route or []))
        return offers

    def accept(self, offer: Offer | str, driver: str | None = None) -> float:
        """Report that an offer is accepted, and by whom if it was posted to drivers. Returns the pay that is owed."""
        proposal = self._proposal(offer, "accept")
        return self._accept(proposal, self._leg(proposal, driver, "accept"))

    def refuse(self, offer: Offer | str, driver: str | None = None) -> None:
        """Report a refusal. That driver is not offered those tasks again at the same pay or less.

        A posted bundle stays open to the others, or with no `driver` is refused by all.
        """
        proposal = self._proposal(offer, "refuse")
        self._refuse(proposal, None if driver is None else self._leg(proposal, driver, "refuse"))

    def outcome(self) -> Outcome:
        """The accounts so far, in the shape of `solve`'s. A task that is still open counts at the courier's fee."""
        market, allocation = day_allocation(self._board)
        job = Job(self._job.spec, market, self._job.run.again())
        job.run.warnings.extend(self._warnings())
        outcome = job.outcome(allocation)
        outcome._seconds = [self._seconds.get(record.time) for record in self._ledger.rounds]
        return outcome

    def to_dict(self) -> dict[str, Any]:
        """The whole state, as JSON data that `restore` takes. A travel file is named in it, and not held."""
        market = self._job.market
        return SavedState(
            format="crowdspec dispatcher",
            version=STATE_VERSION,
            spec=self._inline(),
            files=market.files.allowed,
            day=market.day,
            calendar=market.calendar,
            ledger=self._ledger,
        ).document()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` to a file, whole or not at all."""
        write_files({Path(path): json.dumps(self.to_dict(), allow_nan=False) + "\n"}, self._job.market.files.inputs)

    @classmethod
    def restore(cls, state: str | os.PathLike[str] | Mapping[str, Any], *, plugins: Iterable[object] = ()) -> Self:
        """From a file that `save` wrote, or from `to_dict`. It goes on to the same decisions."""
        saved, label = read_state(state)
        spec = Draft(saved.spec, label, Files(Path.cwd(), allowed=saved.files), tuple(plugins)).resolve()
        job = _prepared(spec, saved.calendar, saved.day)
        saved.check_rows(job.market, label)
        job.run.warnings.clear()  # the ledger has those that were given
        return cls._of(job, copy.deepcopy(saved.ledger))

    def _inline(self) -> dict[str, Any]:
        spec = self._job.spec
        return inlined(spec, self._job.market, as_written=True) | {
            key: spec.data[key] for key in ("name", "currency", "day", "outsourcing") if key in spec.data
        }

    def _add(self, table: str, rows: list[dict[str, Any]]) -> None:
        old, data = self._job, self._inline()
        known = len(data["agents"].get(table, []))
        data["agents"][table] = [*data["agents"].get(table, []), *rows]
        draft = Draft(data, old.market.label, old.market.files, old.spec.draft.plugins)
        draft.registry = old.spec.draft.registry

        def placed(problem: Problem) -> Problem:
            """At the caller's own row, and not at that of the whole day's table."""
            found = re.search(rf"agents\.{table}\[(\d+)\]", problem.where)
            if not found or int(found[1]) <= known:
                return problem
            return Problem(f"add_{table}: rows[{int(found[1]) - known}]{problem.where[found.end() :]}", problem.message)

        try:
            job = _prepared(draft.resolve(), old.market.calendar, old.market.day)
        except InputError as error:
            raise InputError(*map(placed, error.problems)) from None
        job.run.warnings[:] = [warning for warning in map(placed, job.run.warnings) if warning.where.startswith("add_")]
        self._ledger.is_quiet = False
        self._begin(job, self._ledger)

    def _play(self, time: float, away: list[int]) -> None:
        board, ledger, job = self._board, self._ledger, self._job
        if ledger.clock is not None and time <= ledger.clock + TOLERANCE:
            now, then = map(self._clock, (time, ledger.clock))
            raise InputError.at("offers", f"{now} is not after the last round, at {then}. Give a later time.")
        task, in_sight = board.tasks_at(time), board.trips_at(time) & ~np.isin(job.market.trips.driver, away)
        has_takers = in_sight.any() or not (len(job.market.drivers) or job.spec.mechanism.needs().drivers)
        run = job.run.again()
        played = play_round(board, job.spec.mechanism, time, task, in_sight, run) if len(task) and has_takers else None
        # Nothing is changed until the mechanism has answered, since it may fail.
        ledger.clock, ledger.waiting, self._last = time, list(played.proposals) if played else [], played
        ledger.is_quiet = not away and (played is None or played.is_quiet)
        ledger.expired.update(task[board.last_round[task] < board.round_after(time) - TOLERANCE].tolist())
        ledger.offers_made += len(ledger.waiting)
        refused = {task for each in ledger.refusals for task in each.tasks}
        ledger.reasons |= {task: why for task, why in (played.reasons if played else {}).items() if task not in refused}
        for proposal in ledger.waiting:
            ledger.reasons |= dict.fromkeys(proposal.tasks, UNANSWERED)
            for each in proposal.tasks if proposal.is_posted else ():
                ledger.postings[each] = ledger.postings.get(each, 0) + 1
        if len(task):
            is_free = in_sight & (board.free_at < board.round_after(time))
            free = len(np.unique(job.market.trips.driver[is_free]))
            ledger.rounds.append(RoundRecord(time, len(task), free, len(ledger.waiting)))
            self._seconds[time] = run.elapsed
        self._warn(run.warnings)

    def _accept(self, proposal: Proposal, at: int) -> float:
        ledger, leg, trips = self._ledger, proposal.legs[at], self._job.market.trips
        carried = replace(
            proposal, legs=[leg], pay=max(proposal.pay, leg.minimum_pay) if proposal.is_posted else proposal.pay
        )
        if proposal.is_posted and self._job.market.constraints:
            # The round counted the opening price and the posted route, and the taker's own may be more.
            rows, sums = self._job.market.sides.rows, day_sums(self._board, [*ledger.carried, carried])
            for row in np.flatnonzero(np.isinf(rows.penalty) & (sums > rows.upper + SLACK)).tolist():
                raise InputError.at("accept", f"offer {proposal.id} would now break {rows.name(row)}. Refuse it.")
        ledger.carried.append(carried)
        self._board.note(carried)
        for task in carried.tasks:
            ledger.reasons.pop(task, None)
        others = [each for each in ledger.waiting if each.id != proposal.id]
        if leg.trip >= 0:
            driver = trips.driver[leg.trip]
            others = [
                replace(each, legs=[own for own in each.legs if trips.driver[own.trip] != driver]) for each in others
            ]
        ledger.waiting, ledger.is_quiet = [each for each in others if each.legs], False
        return carried.pay

    def _refuse(self, proposal: Proposal, at: int | None) -> None:
        ledger = self._ledger
        legs = [] if at is None else [leg for index, leg in enumerate(proposal.legs) if index != at]
        ledger.waiting = [replace(each, legs=legs) if each.id == proposal.id else each for each in ledger.waiting]
        ledger.waiting = [each for each in ledger.waiting if each.legs]
        ledger.rounds[-1].refusals += not legs
        if not proposal.is_posted:
            driver = int(self._job.market.trips.driver[proposal.legs[0].trip])
            ledger.refusals.append(Refusal(driver, proposal.tasks, proposal.pay))
            ledger.reasons |= dict.fromkeys(proposal.tasks, REFUSED)

    def _proposal(self, offer: Offer | str, event: str) -> Proposal:
        name, ledger = offer.id if isinstance(offer, Offer) else str(offer), self._ledger
        for proposal in ledger.waiting:
            if proposal.id == name:
                return proposal
        fault = "has been refused or withdrawn, or has lapsed"
        if any(each.id == name for each in ledger.carried):
            fault = "is already accepted"
        elif not (name.isdecimal() and 1 <= int(name) <= ledger.offers_made):
            fault = "was never made"
        raise InputError.at(event, f"offer {name!r} {fault}. Answer one of those in `waiting`.")

    def _leg(self, proposal: Proposal, driver: str | None, event: str) -> int:
        market = self._job.market
        names = [market.drivers.ids[market.trips.driver[leg.trip]] for leg in proposal.legs if leg.trip >= 0]
        if driver in names:
            return names.index(driver)
        if not names or (driver is None and not proposal.is_posted):
            return 0
        fault = "was posted, so its taker must be named" if driver is None else f"is not open to driver {driver!r}"
        raise InputError.at(event, f"offer {proposal.id} {fault}. {did_you_mean(str(driver), names)}")

    def _row(self, table: str, name: str, event: str) -> int:
        names = getattr(self._job.market, table).ids.names()
        if name not in names:
            raise InputError.at(event, f"there is no {table[:-1]} {name!r}. {did_you_mean(str(name), names)}")
        return int(names.index(name))

    def _clock(self, minutes: float) -> str:
        calendar = self._job.market.calendar
        return calendar.written(minutes) if calendar else f"minute {minutes:g}"

    def _warnings(self) -> list[Problem]:
        return [Problem("", warning) for warning in self._ledger.warnings]

    def _warn(self, warnings: list[Problem]) -> None:
        self._ledger.warnings = list(dict.fromkeys([*self._ledger.warnings, *map(str, warnings)]))[:200]


def _prepared(spec: Spec, calendar: Calendar | None, day: int) -> Job:
    job = prepare(spec, as_day=True, calendar=calendar)
    return replace(job, market=job.market.replace(day=day))


def _rows(rows: Any, event: str) -> list[dict[str, Any]]:
    is_table = hasattr(rows, "columns") or isinstance(rows, Mapping | str) or not isinstance(rows, Iterable)
    rows = plain(rows if is_table else [dict(row) if isinstance(row, Mapping) else row for row in rows], event)
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        raise InputError.at(event, "takes a list of rows. Give a list of dicts, or a pandas table.")
    return rows
