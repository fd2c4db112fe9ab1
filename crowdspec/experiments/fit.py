"""Logit acceptance, fitted to a table of past offers."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import tomli_w
from scipy.special import chdtrc

from crowdspec.base.arrays import Bools, Floats, Texts
from crowdspec.base.errors import InputError, Problems, listed
from crowdspec.base.files import Files
from crowdspec.experiments.logistic import CollinearError, Group, SeparatedError, calibration, estimate
from crowdspec.tables.reader import read_table
from crowdspec.tables.spec import TableFile
from crowdspec.tables.table import Table

PREDICTORS = ("pay", "detour_distance", "detour_time", "tasks", "load")
EVERYONE = "everyone"
Z_95 = 1.959964
_ROLES = ("intercept", "accepted", "class", *PREDICTORS)
_MOST_CLASSES = 100
_ANSWERS_A_COEFFICIENT = 10


@dataclass(frozen=True)
class ClassFit:
    """The logit model of one class of drivers, or of all together."""

    offers: int
    accepted: int
    coefficients: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    calibration: list[Group]
    calibration_p: float | None
    """The chance of a fit this poor if the model is right. None where the offers vary too little to tell."""

    def to_dict(self) -> dict[str, Any]:
        nested = {"coefficients": _nested(self.coefficients), "standard_errors": _nested(self.standard_errors)}
        return asdict(self) | nested


@dataclass(frozen=True)
class Fit:
    pooled: ClassFit
    classes: dict[str, ClassFit]
    """Empty unless the offers have classes."""

    @property
    def models(self) -> dict[str, ClassFit]:
        return self.classes or {EVERYONE: self.pooled}

    @property
    def classes_p(self) -> float | None:
        """The likelihood-ratio test's chance of classes differing this much if all drivers behave alike."""
        if len(self.classes) < 2:
            return None
        gain = sum(model.log_likelihood for model in self.classes.values()) - self.pooled.log_likelihood
        return float(chdtrc((len(self.classes) - 1) * len(self.pooled.coefficients), max(2 * gain, 0.0)))

    @property
    def block(self) -> str | None:
        """TOML to paste into a spec. None if pay does not raise acceptance, which a spec requires."""
        if any(model.coefficients["pay"] <= 0 for model in self.models.values()):
            return None
        classes = {
            name: _nested({term: float(f"{value:.8g}") for term, value in model.coefficients.items()})
            for name, model in self.models.items()
        }
        return tomli_w.dumps({"acceptance": {"kind": "logit", "classes": classes}})

    def to_dict(self) -> dict[str, Any]:
        classes = {name: model.to_dict() for name, model in self.classes.items()}
        return self.pooled.to_dict() | {"classes": classes, "classes_p": self.classes_p, "spec": self.block}


def _nested(values: Mapping[str, float]) -> dict[str, Any]:
    """In the shape of a spec's class, where drivers' attributes stand apart."""
    attributes = {name: value for name, value in values.items() if name not in _ROLES}
    own = {name: value for name, value in values.items() if name in _ROLES}
    return {**own, "attributes": attributes} if attributes else own


def fit(source: TableFile, attributes: Sequence[str], files: Files, problems: Problems) -> Fit:
    """Fit the offers in `source`, whose `columns` name `accepted`, `pay`, and any other predictor or `class`.

    Raises `InputError` where the data settle no coefficients. Doubts about a fit go to `problems` as warnings.
    """
    if taken := [name for name in attributes if name in _ROLES]:
        raise InputError.at("--attribute", f"{taken[0]!r} is a name that the model uses itself. Rename the column.")
    columns = source.columns | {name: name for name in attributes}
    table = read_table(source.model_copy(update={"columns": columns}), files, problems, where="")
    if not len(table):
        raise InputError.at(table.label, "there are no offers. Give a row for each past offer.")
    yes = table.flags("accepted", required=True)
    predictors = {
        name: _predictor(table, name) for name in dict.fromkeys([*PREDICTORS, *attributes]) if name in columns
    }
    class_of = table.text("class", required=True) if "class" in columns else None
    problems.raise_if_any()

    offers = _Offers(table, predictors, yes)
    pooled = offers.fit(np.ones(len(table), np.bool_), table.label)
    result = Fit(pooled, {} if class_of is None else _by_class(offers, class_of))
    for name, model in result.models.items():
        _warn_of_doubts(model, _place(table, name) if result.classes else table.label, problems)
    return result


def _predictor(table: Table, name: str) -> Floats:
    if name in PREDICTORS:
        return table.minutes(name, required=True) if name == "detour_time" else table.numbers(name, required=True)
    values = table.attribute(name)
    if values.dtype != object and np.isin(values[~np.isnan(values)], (0, 1)).all():
        table.text(name, required=True)
        return values
    return table.numbers(name, required=True)


def _place(table: Table, class_name: str) -> str:
    return f"{table.label}, class {class_name!r}"


@dataclass(frozen=True, eq=False)
class _Offers:
    table: Table
    predictors: dict[str, Floats]
    yes: Bools

    def fit(self, rows: Bools, where: str) -> ClassFit:
        yes = self.yes[rows]
        if yes.all() or not yes.any():
            fault = f"every offer was {'accepted' if yes[0] else 'refused'}, so nothing shows what changes the answer."
            raise InputError.at(where, f"{fault} Include both accepted and refused offers.")
        try:
            fitted = estimate(np.column_stack([values[rows] for values in self.predictors.values()]), yes)
        except CollinearError as error:
            raise InputError.at(where, self._collinear(error.columns)) from None
        except SeparatedError as error:
            raise InputError.at(
                where,
                f"the accepted and refused offers are separated by {self._headers(error.columns)}: past some cut-off "
                "the answer is always the same, so the best coefficients are infinite. Add offers that overlap, or "
                "leave out a column. If pay alone decides, threshold acceptance fits.",
            ) from None
        names = ["intercept", *self.predictors]
        values, errors = (
            dict(zip(names, row.tolist(), strict=True)) for row in (fitted.coefficients, fitted.standard_errors)
        )
        return ClassFit(len(yes), int(yes.sum()), values, errors, fitted.log_likelihood, *calibration(fitted, yes))

    def _collinear(self, columns: list[int]) -> str:
        if len(columns) == 1:
            return (
                f"{self._headers(columns)} hardly varies between offers, so its effect cannot be told from the "
                "intercept. Leave it out, or add offers in which it differs."
            )
        return (
            f"{self._headers(columns)} are collinear: one follows from the rest, so their effects cannot be told "
            "apart. Leave one out, or add offers in which they vary separately."
        )

    def _headers(self, columns: list[int]) -> str:
        names = list(self.predictors)
        return listed((repr(self.table.headers[names[column]]) for column in columns), 12)


def _by_class(offers: _Offers, class_of: Texts) -> dict[str, ClassFit]:
    table, names, classes = offers.table, dict.fromkeys(class_of.tolist()), {}
    if len(names) > _MOST_CLASSES:
        message = f"holds {len(names):,} classes, and the limit is {_MOST_CLASSES}. Group the drivers into fewer."
        raise InputError.at(table.where(None, "class"), message)
    for name in names:
        try:
            classes[name] = offers.fit(class_of == name, _place(table, name))
        except InputError as error:
            table.problems.absorb(error)
    table.problems.raise_if_any()
    return classes


def _warn_of_doubts(model: ClassFit, where: str, problems: Problems) -> None:
    pay, error = model.coefficients["pay"], model.standard_errors["pay"]
    if pay <= 0:
        problems.warn(
            where,
            f"the pay coefficient is {pay:.4g}, not positive: better paid offers were not accepted more often. A spec "
            "needs a positive one, so no block is given. Harder jobs often pay more: add their detour or load as a "
            "predictor, and check that yes means accepted.",
        )
    elif pay < Z_95 * error:
        message = f"the pay coefficient, {pay:.4g} with a standard error of {error:.4g}, is within noise of 0."
        problems.warn(where, f"{message} Prices set from it are unreliable. Add offers with a wider range of pay.")
    rarer = min(model.accepted, model.offers - model.accepted)
    if rarer < (needed := _ANSWERS_A_COEFFICIENT * (len(model.coefficients) - 1)):
        message = f"the rarer answer was given in only {rarer} of the offers, and a steady fit needs about {needed}."
        problems.warn(where, f"{message} Add offers, or use fewer predictors.")
    if model.calibration_p is not None and model.calibration_p < 0.05:
        message = f"predicted and observed acceptance differ by more than noise (p = {model.calibration_p:.2g})."
        problems.warn(where, f"{message} A predictor or a division into classes may be missing.")
