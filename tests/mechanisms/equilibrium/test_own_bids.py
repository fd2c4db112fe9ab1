import numpy as np
import pytest

import crowdspec
from crowdspec.base.errors import InputError
from crowdspec.design.games import Lie
from crowdspec.solving import prepare
from tests.mechanisms.equilibrium.specs import changed, solved, two_sided

DRIVERS = "driver,from,to,amount\neast,,A,9\nwest#2,,A,1\nwest#2,A,,0.5\n"
SHIPPERS = "task,window,amount\nA#1,pm,8\nA#2,pm,6\nA#2,am,20\nB,am,3\n"


def with_tables(write_spec, drivers=DRIVERS, shippers=SHIPPERS):
    spec = two_sided()
    spec["mechanism"] |= {"driver_bids": "drivers.csv", "shipper_bids": "shippers.csv"}
    return write_spec(spec, drivers=drivers, shippers=shippers)


@pytest.mark.parametrize("method", ["decomposition", "exact"])
def test_agents_get_only_what_they_bid_on(write_spec, method):
    result = solved(with_tables(write_spec), method=method)
    [row] = result["assignments"]
    assert (row["driver"], row["tasks"], row["cost"], result["objective"]["value"]) == ("west#2", ["A#1"], 1.5, 6.5)
    assert 6 - 1e-9 <= row["charges"][0] <= (6 if method == "decomposition" else 8) + 1e-9
    assert "east#1, east#2, east#3, east#4, east#5 and 49 more, who will opt out" in result["warnings"][0]


def test_planning_blind_gives_nobody_what_it_did_not_bid_on(write_spec):
    drivers = "driver,from,to,amount\nwest,,A,1\nwest,A,,0.5\n"
    result = solved(with_tables(write_spec, drivers, "task,window,amount\nA#7,pm,8\n"), method="no_private_info")
    rows = result["assignments"]
    assert {(row["window"], *row["slots"]) for row in rows} <= {("pm", "A")}
    assert result["objective"]["value"] == pytest.approx(8 * bool(rows) - 1.5 * len(rows))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (
            {"drivers": DRIVERS + "wast,,A,1\n"},
            "line 5, column 'driver': there is no driver 'wast'. Did you mean 'west'",
        ),
        ({"drivers": DRIVERS + "west#26,,A,1\n"}, "there is no driver 'west#26'"),
        ({"drivers": DRIVERS + "west,,C,1\n"}, "there is no task 'C'"),
        ({"drivers": DRIVERS + "west,,A#3,1\n"}, "already bids on the same leg at drivers.csv, line 3"),
        ({"drivers": DRIVERS + "west,,,1\n"}, "the leg has no task"),
        ({"drivers": DRIVERS + "west,,B,\n"}, "a value is needed"),
        ({"drivers": "driver,to,amount\nwest,A,1\n"}, "there is no column 'from'"),
        ({"shippers": SHIPPERS + "A,noon,1\n"}, "there is no window 'noon'"),
        ({"shippers": SHIPPERS + "B#4,am,1\n"}, "already bids on the same window"),
        ({"shippers": SHIPPERS + "A#9,,1\n"}, "a value is needed"),
    ],
)
def test_faults_in_the_tables_are_placed(write_spec, tables, words):
    with pytest.raises(InputError) as caught:
        prepare(crowdspec.load(with_tables(write_spec, **tables)))
    assert words in str(caught.value)


def test_a_misspelt_inline_field_is_refused():
    with pytest.raises(InputError, match="Did you mean 'from'"):
        solved(two_sided(), driver_bids=[{"driver": "east", "form": "A", "amount": 1}])


@pytest.mark.parametrize("method", ["decomposition", "exact"])
@pytest.mark.parametrize("side", [0, 1])
def test_a_lie_written_as_tables_replays_as_the_audit_saw_it(method, side):
    spec = changed(two_sided(), "drivers", 1, max_tasks=1)
    job = prepare(crowdspec.load(spec, settings={"mechanism.method": method}))
    [game] = job.spec.mechanism.games(job.market, job.run)
    honest = job.spec.mechanism.solve(job.market, job.run)
    assert game.utility(honest).sum() + honest.summary["profit"] == pytest.approx(honest.objective.value)
    agent = int([honest.bundles.driver[0], 55 + honest.bundles.tasks.values[0]][side])
    stated = game.report(agent).truth.copy()
    stated[game.share(honest, agent).entries] = np.nan
    lying = game.solve(Lie(agent, stated), job.run)
    assert game.share(lying, agent).words != game.share(honest, agent).words
    for lie, allocation in (None, honest), (Lie(agent, stated), lying):
        replayed = solved(spec, method=method, **game.scenario(spec, lie)["mechanism"])
        assert replayed["objective"]["value"] == pytest.approx(allocation.objective.value)
        assert [row["pay"] for row in replayed["assignments"]] == pytest.approx(allocation.pay.tolist())
