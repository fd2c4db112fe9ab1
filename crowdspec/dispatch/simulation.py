"""A day with simulated drivers, who answer the dispatcher's offers by their draws."""

import contextlib
import threading
from collections.abc import Collection
from dataclasses import replace

from crowdspec.base.errors import InputError
from crowdspec.base.progress import logged
from crowdspec.dispatch.dispatcher import Dispatcher
from crowdspec.outcome.result import Outcome
from crowdspec.run import Progress
from crowdspec.solving import Job, as_spec, prepare
from crowdspec.spec.spec import Spec, SpecLike

Move = tuple[float, int]
"""The time of a round, and a driver."""


def simulate(
    spec: Spec | SpecLike, *, progress: Progress | None = None, cancel: threading.Event | None = None
) -> Outcome:
    """Play one day of the spec in rounds. `progress` and `cancel` are as for `solve`."""
    job = prepare(as_spec(spec), logged(progress), as_day=True)
    with job.run.cancellation.on(cancel):
        return played_day(job).outcome()


def played_day(job: Job, *, sitting_out: Collection[Move] = (), refusing: Collection[Move] = ()) -> Dispatcher:
    """The dispatcher at the end of the day. Drivers are honest, but for the moves given."""
    dispatcher = Dispatcher._of(job)
    while (time := dispatcher.next_round) is not None:
        with job.run.watching_compilation():
            play_next(dispatcher, time, sitting_out, refusing)
        carried = int(dispatcher._board.is_carried.sum())
        job.run.progress(f"Simulating: {dispatcher._clock(time)}, {carried:,} of {len(job.market.tasks):,} tasks taken")
    return dispatcher


def play_next(
    dispatcher: Dispatcher, time: float, sitting_out: Collection[Move] = (), refusing: Collection[Move] = ()
) -> None:
    """One round, and the drivers' answers."""
    dispatcher._play(time, [driver for moment, driver in sitting_out if moment == time])
    played, job = dispatcher._last, dispatcher._job
    if played is None or not played.proposals:
        return
    # A driver answers by its own reservation pay, whatever the platform has come to believe of it.
    taken = job.spec.mechanism.play(replace(played.view.market, beliefs=None), played.due, job.run.again()).bundles
    taker_of = {
        int(played.view.tasks[tasks.min()]): int(played.view.drivers[driver]) if driver >= 0 else -1
        for tasks, driver in zip(taken.tasks, taken.driver, strict=True)
    }
    for made in played.proposals:
        proposal = next((each for each in dispatcher._ledger.waiting if each.id == made.id), None)
        if proposal is None:  # all who could take it have taken another
            continue
        drivers = [job.market.trips.driver[leg.trip] if leg.trip >= 0 else -1 for leg in proposal.legs]
        if (taker := taker_of.get(min(proposal.tasks))) in drivers and (time, taker) not in refusing:
            with contextlib.suppress(InputError):  # a taker whom the day's limits have no room for
                dispatcher._accept(proposal, drivers.index(taker))
                continue
        dispatcher._refuse(proposal, None)
