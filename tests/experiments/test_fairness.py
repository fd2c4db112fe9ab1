"""Tuned rates, drivers who scheme, and means over markets."""

import tomllib

import pytest

import crowdspec
from tests.experiments.toys import store

ORDER = {"id": "t", "pickup": [0, 0], "dropoff": [5, 0], "outsource_cost": 10}
DRAWN = {"agents": {"generate": {"style": "auction", "tasks": 6, "drivers": 6}}, "outsourcing": {"base": 9}}


def textbook(bidders, **sections):
    """One task, and costs that are uniform up to its fee."""
    drivers = [{"id": f"d{n}", "origin": [0, 0], "value_of_time": 60} for n in range(bidders)]
    acceptance = {"kind": "uniform", "low": 0, "high": 2}
    return {
        "agents": {"tasks": [ORDER], "drivers": drivers},
        "travel": {"speed": 60},
        "acceptance": acceptance,
    } | sections


def scenarios(*kinds):
    return {kind: {"mechanism": {"kind": kind}} for kind in kinds}


def rows_of(comparison):
    return {row["scenario"]: row for row in comparison.to_dict()["scenarios"]}


def test_first_price_bidders_shade_by_one_over_n_and_then_cost_what_vcg_does():
    spec = textbook(2, scenarios=scenarios("vcg", "first_price"))
    rows = rows_of(crowdspec.compare(spec, days=200, workers=1, strategic=True))
    assert (rows["vcg"]["shading"], rows["vcg"]["regret"]) == (0, 0)
    assert rows["first_price"]["shading"] == pytest.approx(1 / 2, abs=0.12)
    assert [row["figures"]["platform_cost"]["mean"] for row in rows.values()] == pytest.approx([20 / 3] * 2, abs=0.7)
    # Either way the cheaper of the two drives.
    assert [row["figures"]["social_cost"]["mean"] for row in rows.values()] == pytest.approx([10 / 3] * 2, abs=0.4)


def test_tuning_finds_the_monopsony_price_and_its_settings_can_be_pasted():
    spec = textbook(1, scenarios={"tariff": {"mechanism": {"kind": "assign", "pay_per_task": 9}}})
    tuned = crowdspec.compare(spec, days=5, workers=1, tune=True)
    pasted = spec | tomllib.loads(tuned.tuned_toml)
    # The driver takes p with chance p / 10, and (10 - p) p / 10 peaks at 5.
    assert crowdspec.solve(crowdspec.load(pasted, scenario="tariff")).assignments.pay[0] == pytest.approx(5, abs=0.3)
    assert (
        rows_of(crowdspec.compare(pasted, days=5, workers=1))["tariff"]["figures"]
        == rows_of(tuned)["tariff"]["figures"]
    )


def test_a_spec_adds_rates_of_its_own_and_a_set_key_is_left_alone():
    spec = store(
        "threshold", {"kind": "assign", "pay_per_task": 3}, bundles={"max_tasks": 1}, tune={"bundles.max_tasks": [1, 2]}
    )
    tuned = crowdspec.compare(spec, days=2, workers=1, tune=True, settings={"mechanism.pay_per_task": 3})
    assert rows_of(tuned)["assign"]["tuned"]["bundles.max_tasks"] == 2
    assert "mechanism.pay_per_task" not in rows_of(tuned)["assign"]["tuned"]
    with pytest.raises(crowdspec.InputError, match="max_tasks"):
        crowdspec.compare(spec | {"tune": {"bundles.max_task": [1, 2]}}, days=2, workers=1, tune=True)


def test_the_verdict_says_what_it_assumed():
    text = " ".join(
        str(
            crowdspec.compare(textbook(2, scenarios=scenarios("vcg", "first_price", "assign")), days=3, workers=1)
        ).split()
    )
    assert "drivers are honest under first_price" in text
    assert "the rates of assign stay as written" in text
    assert "the platform knows each driver's cost under assign" in text


@pytest.mark.parametrize(("rank", "best"), [("platform_cost", "first_price"), ("driver_surplus", "vcg")])
def test_any_figure_can_rank(rank, best):
    assert (
        crowdspec.compare(textbook(2, scenarios=scenarios("vcg", "first_price")), days=5, workers=1, rank=rank).best
        == best
    )


def test_each_seed_draws_a_market_whose_size_can_be_swept():
    spec = DRAWN | {"mechanism": {"kind": "greedy"}}
    swept = crowdspec.sweep(spec, {"agents.generate.tasks": [3, 6]}, seeds=3, workers=1)
    assert (swept["platform_cost"] + swept["savings"]).values.round(6).tolist() == [[27] * 3, [54] * 3]
    alone = [crowdspec.solve(spec | {"seed": seed}).summary["savings"] for seed in range(3)]
    assert swept["savings"].values[1] == pytest.approx(alone)
    assert len(set(alone)) > 1
    assert crowdspec.compare(spec, days=1, seeds=3, workers=1).to_xarray()["savings"].values[0] == pytest.approx(alone)


def test_a_sample_of_a_table_differs_by_seed(write_spec):
    rows = "id,pickup_x,pickup_y,dropoff_x,dropoff_y,outsource_cost\n" + "".join(
        f"t{n},0,0,1,1,{n}\n" for n in range(30)
    )
    path = write_spec(
        {"agents": {"tasks": {"file": "tasks.csv", "sample": 4}, "drivers": []}, "mechanism": {"kind": "vcg"}},
        tasks=rows,
    )
    first, again, other = (
        crowdspec.solve(crowdspec.load(path, settings={"seed": n})).unassigned.task.tolist() for n in (1, 1, 2)
    )
    assert (len(set(first)), first == again, first == other) == (4, True, False)


def test_seeds_that_change_nothing_get_a_warning_and_no_interval(cli, write_spec, tmp_path):
    ran = cli(
        "sweep",
        write_spec(store("threshold", {"kind": "vcg"})),
        "--seeds",
        3,
        "--workers",
        1,
        "--out",
        tmp_path / "out",
    )
    assert "the seeds change nothing" in ran.err
    assert "±" not in ran.out


@pytest.mark.parametrize(
    ("over", "seeds", "words"),
    [
        ({"outsourcing.base": [9, 90]}, 4, "It is the best"),
        ({"name": ["a", "b"]}, 4, "not the best beyond noise"),
        ({"outsourcing.base": [9, 90]}, 1, "not called best"),
    ],
)
def test_a_sweeps_best_cell_is_called_best_only_beyond_noise(over, seeds, words):
    spec = DRAWN | {
        "mechanism": {"kind": "greedy"},
        "acceptance": {"kind": "normal", "mean": 1, "sd": 0.2},
        "bundles": {"max_tasks": 1},
    }
    assert words in crowdspec.sweep(spec, over, seeds=seeds, workers=1).attrs["verdict"]
