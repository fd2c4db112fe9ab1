"""Input past a limit is refused before room is made for it."""

import tracemalloc

import pytest

import crowdspec
from tests.brute_force import job_of
from tests.markets import TOY, line_market

DEPOTS = [{"id": f"s{n}", "location": [n, 0]} for n in range(500)]
BID = {"driver": "d", "tasks": ["a"], "amount": 1}


def stored(count):
    return {"agents.depots": DEPOTS, "agents.tasks": [{"id": "a", "dropoff": [0, 1], "fare": 1, "count": count}]}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"agents.tasks[1].count": 10**12}, "agents, over the limit"),
        ({"agents.drivers[1].count": 10**6, "agents.drivers[1].trips": [{"start": 1}] * 50}, "50,000,000 trips"),
        ({"agents.drivers[1].count": 10**6, "agents.bids": [BID] * 50}, "50,000,000 bids once drivers' `count`"),
        (stored(100_000), "50,000,000 pairs of a task and a depot"),
        (stored(1_000_000), "1,000,000 tasks with 500 depots"),
        ({"agents.tasks[1].count": 10**6, "agents.windows": [f"w{n}" for n in range(200)]}, "with 200 windows"),
        ({"agents.tasks": [{f"column {n}": 1} for n in range(11_000)]}, "over 110,000,000 cells"),
    ],
    ids=["count", "count x trips", "count x bids", "depot pairs", "depots", "windows", "sparse rows"],
)
def test_a_product_past_its_limit_is_refused_in_little_memory(settings, words):
    job_of(line_market())
    tracemalloc.start()
    try:
        with pytest.raises(crowdspec.InputError, match=words):
            job_of(line_market(), settings=settings)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_file_of_too_many_lines_is_refused_unless_rows_picks_from_it(write_spec, monkeypatch):
    monkeypatch.setattr("crowdspec.market.sources.TABLE_LINES", 3)
    spec = write_spec(TOY | {"agents": TOY["agents"] | {"tasks": "tasks.csv"}}, tasks="id,fare\n1,9\n2,8\n3,7\n")
    with pytest.raises(crowdspec.InputError, match=r"tasks\.csv: has 4 lines, over the limit of 3"):
        job_of(spec)
    assert len(job_of(spec, settings={"agents.tasks.rows": [1, 2]}).market.tasks) == 2


@pytest.mark.parametrize("part", ["a.", '"a b" . '])
def test_an_endless_dotted_key_is_refused_unparsed(tmp_path, monkeypatch, part):
    (tmp_path / "spec.toml").write_text(f"seed = 1\n{part * 5000}a = 1\n")
    monkeypatch.delattr("tomllib.loads")
    with pytest.raises(crowdspec.InputError, match="nests more than 16 levels"):
        crowdspec.load(tmp_path / "spec.toml")


def test_a_fault_in_every_row_is_not_told_for_every_row():
    tasks = [{"id": str(n), "pickup": "home"} for n in range(1000)]
    with pytest.raises(crowdspec.InputError, match="only the first 200 are shown") as refusal:
        job_of(line_market(agents={"tasks": tasks}))
    assert len(refusal.value.problems) == 201


def test_bids_name_copies_of_tasks_and_of_drivers():
    bids = [{"driver": "d", "tasks": ["b", "a#2"], "amount": 1}, {"driver": "d#3", "tasks": ["a#1"], "amount": 2}]
    settings = {"agents.bids": bids, "agents.tasks[1].count": 2, "agents.drivers[1].count": 3}
    bundles = job_of(line_market(), settings=settings).market.bids.bundles
    assert (bundles.driver.tolist(), [list(tasks) for tasks in bundles.tasks]) == ([0, 1, 2, 2], [[1, 2]] * 3 + [[0]])
    for name, words in (("a", "has a count of 2.*'a#1'"), ("a#3", "no task 'a#3'"), ("a#01", "no task 'a#01'")):
        with pytest.raises(crowdspec.InputError, match=words):
            job_of(line_market(), settings=settings | {"agents.bids[2].tasks": [name]})
