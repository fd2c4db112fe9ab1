"""Shadow prices are feasible for the dual of the plain relaxation, and add up to its optimum."""

import numpy as np
import pytest
from scipy.optimize import linprog

import crowdspec
from tests.brute_force import job_of
from tests.experiments.toys import store
from tests.modelling.plain import labelled_spec, options
from tests.modelling.test_constraints import SOURCES
from tests.packing.test_pricing import SEEDS

MECHANISMS = [{"kind": "vcg"}, {"kind": "offers"}, {"kind": "assign", "pay_per_task": 4}]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(("most", "max_tasks"), [(None, 1), (None, 2), (2, 3)])
@pytest.mark.parametrize("mechanism", MECHANISMS, ids=lambda mechanism: mechanism["kind"])
@pytest.mark.parametrize("seed", SEEDS[:2] if len(SEEDS) < 5 else SEEDS)
def test_they_solve_the_dual_of_the_relaxation(tmp_path, seed, mechanism, most, max_tasks, source):
    spec = labelled_spec(seed, tmp_path, mechanism, max_tasks=max_tasks) | {
        "solver": {"name": "scip" if source == "scip" else "highs"}
    }
    spec["constraints"] = [{"measure": "tasks", "at_most": most}] if most else []
    market, columns, values = job_of(spec).market, [np.zeros(9)], [0.0]
    for (driver, tasks), bundle in options(market).items():
        cost = market.cost(bundle)[0]
        pay = 4 * len(tasks) if mechanism["kind"] == "assign" else cost
        if pay >= cost - 1e-9:
            columns.append(np.bincount([*tasks, 5 + driver, *[8] * len(tasks)]))
            values.append(market.fees(bundle)[0] - pay)
    limits = np.array([1] * 8 + [most or 99])
    with SOURCES[source]():
        prices = crowdspec.solve(spec).details["shadow_prices"]
    assert list(prices["drivers"]) == ["d0", "d1", "d2"]
    dual = np.array(
        [*prices["tasks"].values(), *prices["drivers"].values(), prices["constraints"].get("constraints[1]", 0)]
    )
    assert dual.min() >= 0
    assert (np.array(columns) @ dual >= np.array(values) - 1e-6).all()
    assert dual @ limits == pytest.approx(-linprog(-np.array(values), np.transpose(columns), limits).fun, abs=1e-5)


@pytest.mark.parametrize("method", ["exact", "no_private_info"])
def test_the_two_sided_market_shows_the_prices_at_which_it_traded(method):
    outcome = crowdspec.solve(store("choice", {"kind": "equilibrium", "method": method}))
    prices = {row["task"]: row["price"] for row in outcome.details["prices"]}
    rows = outcome.to_dict()["assignments"]
    assert rows
    assert [row["pay"] for row in rows] == pytest.approx([sum(prices[slot] for slot in row["slots"]) for row in rows])
