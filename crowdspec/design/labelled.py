"""The linopy model in the user's own labels, and the way from it back to a side model.

Each of its first variables is a sum over the chosen bundles, so the user never sees a candidate.
"""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from crowdspec.base.arrays import Floats, Ints
from crowdspec.base.errors import CrowdspecError, InputError
from crowdspec.base.limits import MODEL_PAIRS
from crowdspec.design.rule import Rule
from crowdspec.market.bundles import Bundles
from crowdspec.market.labels import columns_of
from crowdspec.market.market import Market
from crowdspec.market.side_model import ANY, OBJECTIVE, Measure, OwnVariables, SideModel, SideRows, Terms
from crowdspec.optimise.names import column_labels, row_labels
from crowdspec.optimise.program import Program
from crowdspec.packing.sides import unbounded_variable

CROWD = "crowd"
"""The only driver of a market that is posted to an anonymous crowd."""
MEASURES = {
    "served": Measure.TASKS,
    "works": Measure.WORKS,
    "carries": Measure.TASKS,
    "pay": Measure.PAY,
    "detour_time": Measure.DETOUR_TIME,
    "detour_distance": Measure.DETOUR_DISTANCE,
    "saving": Measure.SAVING,
}


def labelled_model(market: Market, rules: Sequence[Rule], *, anonymous: bool) -> linopy.Model:
    """With the rules applied. It maximises `saving`, unless one of them says otherwise."""
    task, driver = _indices(market, anonymous=anonymous)
    model = linopy.Model()
    model.add_variables(binary=True, coords=[task], name="served")
    model.add_variables(
        coords=[driver], name="works", **({"lower": 0, "integer": True} if anonymous else {"binary": True})
    )
    if len(task) * len(driver) <= MODEL_PAIRS:
        model.add_variables(binary=True, coords=[driver, task], name="carries")
    model.add_variables(lower=0, coords=[driver], name="pay")
    for name in ("detour_time", "detour_distance"):
        model.add_variables(coords=[driver], name=name)
    model.add_objective(1 * model.add_variables(name="saving"), sense="max")
    coordinates = _coordinates(market, anonymous=anonymous)
    for _, variable in model.variables.items():
        variable.data.coords.update({name: c for name, c in coordinates.items() if c[0] in variable.dims})
    model.parameters = xr.Dataset({}, {"task": task, "driver": driver, **coordinates}, {"rules": repr(list(rules))})
    for number, rule in enumerate(rules, 1):
        try:
            rule.apply(model, market)
        except CrowdspecError:
            raise
        except Exception as error:
            message = f"{rule.kind} failed ({type(error).__name__}: {error}). Mend the rule's plugin, or remove it."
            raise InputError.at(market.where(f"rules[{number}]"), message) from error
    return model


def _indices(market: Market, *, anonymous: bool) -> tuple[pd.Index, pd.Index]:
    drivers = [CROWD] if anonymous else market.drivers.ids.names()
    return pd.Index(market.tasks.ids.names(), object, name="task"), pd.Index(drivers, object, name="driver")


def _coordinates(market: Market, *, anonymous: bool) -> dict[str, tuple[str, Any]]:
    """The user's columns. A name that would be ambiguous gets `task_` or `driver_` in front."""
    tables = {"task": columns_of(market, "tasks"), "driver": {} if anonymous else columns_of(market, "drivers")}
    taken = {*MEASURES, *tables, *(tables["task"].keys() & tables["driver"].keys())}
    return {
        f"{dimension}_{name}" if name in taken else name: (dimension, values)
        for dimension, columns in tables.items()
        for name, values in columns.items()
        if name != "id"
    }


def side_model(
    model: linopy.Model, market: Market, rules: Sequence[Rule], *, anonymous: bool, is_own: bool
) -> SideModel:
    """What the model adds to the market. With `is_own` it has been in the user's hands."""
    where = f"{market.label}: {'the model' if is_own else 'rules'}"
    _check(model, market, rules, where, anonymous=anonymous)
    program, position = Program.of(model), model.variables.label_index.label_to_pos
    measure, driver, task = np.full((3, len(program.value)), ANY)
    measure[:] = Measure.OWN
    lower, upper = np.full(len(measure), -np.inf), np.full(len(measure), np.inf)
    for name in MEASURES.keys() & set(model.variables):
        labels = model.variables[name].labels
        at, numbers = position[labels.values.ravel()], dict(zip(labels.dims, np.indices(labels.shape), strict=True))
        measure[at], task[at] = MEASURES[name], np.ravel(numbers.get("task", ANY))
        driver[at] = ANY if anonymous else np.ravel(numbers.get("driver", ANY))
        lower[at] = -np.inf if name.startswith(("detour", "saving")) else 0.0
        upper[at] = 1.0 if model.variables[name].attrs["binary"] else np.inf
    own = np.flatnonzero(measure == Measure.OWN)
    task[own] = np.arange(len(own))

    def terms(coefficient: Floats | float, row: Ints | int, column: Ints) -> Terms:
        return Terms.of(coefficient, measure[column], row, driver[column], task[column])

    entries, (names, groups) = program.matrix.tocoo(), row_labels(model)
    held = np.flatnonzero((measure != Measure.OWN) & ((program.lower > lower) | (program.upper < upper)))
    variable, label = column_labels(model, np.append(own, held))
    spelt = np.array([f"{name}[{at}]" if at else name for name, at in zip(variable, label, strict=True)], object)
    sides = SideModel(
        terms(program.value, OBJECTIVE, np.arange(len(measure))),
        SideModel.plain().rows,
        OwnVariables(program.lower[own], program.upper[own], program.integer[own], spelt[: len(own)]),
        is_minimised=model.objective.sense == "min",
        sources=(*(f"rule {rule.kind}" for rule in rules), *(["the model"] if is_own else [])),
        read=lambda *choice: _values(model, own, *choice),
    )
    bounds = (
        np.where(program.lower > lower, program.lower, -np.inf),
        np.where(program.upper < upper, program.upper, np.inf),
    )
    held_rows = SideRows.of(
        bounds[0][held], bounds[1][held], "the bounds of " + variable[len(own) :], label[len(own) :]
    )
    rows = SideRows.of(program.row_lower, program.row_upper, names, groups)
    sides = sides.with_rows(
        [(terms(entries.data, entries.row, entries.col), rows), (terms(1.0, np.arange(len(held)), held), held_rows)]
    )
    if (endless := unbounded_variable(sides)) is not None:
        raise InputError.at(where, f"nothing limits {endless}, so the objective has no optimum. Give it a bound.")
    if market.bids is not None and sides.uses(Measure.DETOUR_TIME, Measure.DETOUR_DISTANCE):
        raise InputError.at(where, "a table of bids has no routes, so detours are unknown. Leave them out.")
    name = "model" if is_own else "_and_".join(dict.fromkeys(rule.kind for rule in rules))
    return sides if sides.keeps_objective and not sides.is_minimised else sides.replace(objective=f"{name}_objective")


def _check(model: linopy.Model, market: Market, rules: Sequence[Rule], where: str, *, anonymous: bool) -> None:
    remedy = "Start from crowdspec.model(spec), with the spec that you solve."
    if not isinstance(model, linopy.Model) or "rules" not in model.parameters.attrs:
        raise InputError.at(where, f"is not a model of a market. {remedy}")
    if model.parameters.attrs["rules"] != repr(list(rules)):
        raise InputError.at(where, f"was made under other [[rules]]. {remedy}")
    for index in _indices(market, anonymous=anonymous):
        if not model.parameters.indexes[index.name].equals(index):
            raise InputError.at(where, f"has other {index.name}s than this market. {remedy}")
    if not Program.can_hold(model):
        message = "is not plainly linear. Write quadratic, SOS, indicator and semi-continuous parts with binaries."
        raise InputError.at(where, message)
    if not all(np.isfinite(part).all() for part in (model.matrices.c, Program.of(model).matrix.data)):
        raise InputError.at(where, "has a coefficient that is not finite, as an absent time is. Replace or mask it.")


def _values(
    model: linopy.Model, own: Ints, bundles: Bundles, worth: Floats, pay: Floats, x: Floats
) -> dict[str, xr.DataArray]:
    """Every variable of the model at a solution, with NaN where it is masked."""
    driver, owners = np.maximum(bundles.driver, 0) * (model.parameters.sizes["driver"] > 1), bundles.tasks.owners
    sums: dict[str, tuple[Any, Any]] = {
        "served": (bundles.tasks.values, 1.0),
        "works": (driver, 1.0),
        "carries": ((driver[owners], bundles.tasks.values), 1.0),
        "pay": (driver, pay),
        "detour_time": (driver, bundles.detour_time),
        "detour_distance": (driver, bundles.detour_distance),
    }
    values, by_label = {}, np.full(model.matrices.vlabels.max(initial=0) + 2, np.nan)
    by_label[model.matrices.vlabels[own]] = x
    for name, variable in model.variables.items():
        data = np.array(worth.sum() if name == "saving" else by_label.take(variable.labels.values, mode="wrap"))
        if name in sums:
            data[:] = 0.0
            np.add.at(data, *sums[name])
        values[name] = variable.labels.copy(data=data + 0.0).rename(name)
    return values


def own_values(values: dict[str, xr.DataArray]) -> dict[str, Any]:
    """The user's variables for the result: each a number, or a table from its labels to numbers."""

    def plain(value: xr.DataArray) -> Any:
        if not value.ndim:
            return value.item()
        series = value.to_series().dropna()
        return {", ".join(map(str, key)) if value.ndim > 1 else str(key): x for key, x in series.items()}

    return {name: plain(value) for name, value in values.items() if name not in MEASURES}


def set_solution(model: linopy.Model, values: dict[str, xr.DataArray], objective: float, *, proved: bool) -> None:
    """Leave the model as linopy's own solve would."""
    model.status, model.termination_condition = "ok", "optimal" if proved else "suboptimal"
    model.objective.set_value(objective)
    for name, value in values.items():
        model.variables[name].solution = value
