"""Logit acceptance, fitted to a table of past offers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import tomli_w
from scipy.special import chdtrc

from crowdspec.base.arrays import Bools, Texts
from crowdspec.base.errors import InputError, Problems, listed
from crowdspec.base.files import Files
from crowdspec.experiments.logistic import Group, SeparatedError, UnidentifiedError, calibration, estimate
from crowdspec.experiments.past_offers import PastOffers, Question, Term
from crowdspec.tables.spec import TableFile
from crowdspec.tables.table import Table

EVERYONE = "everyone"
PAY = ("pay",)
Z_95 = 1.959964
_MOST_CLASSES = 100
_ANSWERS_A_COEFFICIENT = 10


@dataclass(frozen=True)
class ClassFit:
    """The logit model of one class of drivers, or of all together."""

    offers: int
    accepted: int
    coefficients: dict[Term, float]
    standard_errors: dict[Term, float]
    baselines: list[Term]
    """For each column of text, the word whose coefficient is 0 by definition."""
    log_likelihood: float
    calibration: list[Group]
    calibration_p: float | None
    """The chance of a fit this poor if the model is right. None where the offers vary too little to tell."""

    def to_dict(self) -> dict[str, Any]:
        nested = {key: self.nested(getattr(self, key)) for key in ("coefficients", "standard_errors")}
        return {key: value for key, value in asdict(self).items() if key != "baselines"} | nested

    def nested(self, values: Mapping[Term, float]) -> dict[str, Any]:
        """In the shape of a spec's class."""
        tree: dict[str, Any] = {}
        for term, value in [*values.items(), *((term, 0.0) for term in self.baselines)]:
            branch = tree
            for key in term[:-1]:
                branch = branch.setdefault(key, {})
            branch[term[-1]] = value
        return tree


@dataclass(frozen=True)
class Fit:
    pooled: ClassFit
    classes: dict[str, ClassFit]
    """Empty unless the offers have classes."""
    left_out: int
    """The number of rows with an empty cell."""

    @property
    def models(self) -> dict[str, ClassFit]:
        return self.classes or {EVERYONE: self.pooled}

    @property
    def classes_p(self) -> float | None:
        """The likelihood-ratio test's chance of classes differing this much if all drivers behave alike."""
        if len(self.classes) < 2:
            return None
        gain = sum(model.log_likelihood for model in self.classes.values()) - self.pooled.log_likelihood
        freedom = sum(len(model.coefficients) for model in self.classes.values()) - len(self.pooled.coefficients)
        return float(chdtrc(freedom, max(2 * gain, 0.0)))

    @property
    def block(self) -> str | None:
        """TOML to paste into a spec. None if pay does not raise acceptance, which a spec requires."""
        if any(model.coefficients[PAY] <= 0 for model in self.models.values()):
            return None
        classes = {
            name: model.nested({term: float(f"{value:.8g}") for term, value in model.coefficients.items()})
            for name, model in self.models.items()
        }
        return tomli_w.dumps({"acceptance": {"kind": "logit", "classes": classes}})

    def to_dict(self) -> dict[str, Any]:
        classes = {name: model.to_dict() for name, model in self.classes.items()}
        rest = {"left_out": self.left_out, "classes": classes, "classes_p": self.classes_p, "spec": self.block}
        return self.pooled.to_dict() | rest


def fit(source: TableFile, question: Question, files: Files, problems: Problems) -> Fit:
    """Fit the offers in `source`, whose `columns` name `accepted`, `pay`, and any other predictor or `class`.

    Raises `InputError` where the data settle no coefficients. Doubts about a fit go to `problems` as warnings.
    """
    offers = PastOffers.read(source, question, files, problems)
    table = offers.table
    pooled = _fit_rows(offers, offers.is_whole, table.label)
    classes = {} if offers.class_of is None else _by_class(offers, offers.class_of)
    result = Fit(pooled, classes, len(table) - pooled.offers)
    for name, model in result.models.items():
        _warn_of_doubts(model, _place(table, name) if result.classes else table.label, problems)
    return result


def _place(table: Table, class_name: str) -> str:
    return f"{table.label}, class {class_name!r}"


def _fit_rows(offers: PastOffers, rows: Bools, where: str) -> ClassFit:
    yes = offers.yes[rows]
    if yes.all() or not yes.any():
        fault = f"every offer was {'accepted' if yes[0] else 'refused'}, so nothing shows what changes the answer."
        raise InputError.at(where, f"{fault} Include both accepted and refused offers.")
    predictors, baselines = offers.predictors(rows)
    try:
        fitted = estimate(np.column_stack(list(predictors.values())), yes)
    except UnidentifiedError as error:
        terms = [list(predictors)[column] for column in error.columns]
        raise InputError.at(where, _unidentified(error, listed(map(offers.written, terms), 12))) from None
    values, errors = (
        dict(zip([("intercept",), *predictors], row.tolist(), strict=True))
        for row in (fitted.coefficients, fitted.standard_errors)
    )
    return ClassFit(
        len(yes), int(yes.sum()), values, errors, baselines, fitted.log_likelihood, *calibration(fitted, yes)
    )


def _unidentified(error: UnidentifiedError, headers: str) -> str:
    if isinstance(error, SeparatedError):
        return (
            f"the accepted and refused offers are separated by {headers}: past some cut-off the answer is always the "
            "same, so the best coefficients are infinite. Add offers that overlap, merge rare words, or leave out a "
            "column. If pay alone decides, threshold acceptance fits."
        )
    if len(error.columns) == 1:
        return (
            f"{headers} hardly varies between offers, so its effect cannot be told from the intercept. Leave it out, "
            "or add offers in which it differs."
        )
    return (
        f"{headers} are collinear: one follows from the rest, so their effects cannot be told apart. Leave one out, or "
        "add offers in which they vary separately."
    )


def _by_class(offers: PastOffers, class_of: Texts) -> dict[str, ClassFit]:
    table, names, classes = offers.table, dict.fromkeys(class_of[offers.is_whole].tolist()), {}
    if len(names) > _MOST_CLASSES:
        message = f"holds {len(names):,} classes, and the limit is {_MOST_CLASSES}. Group the drivers into fewer."
        raise InputError.at(table.where(None, "class"), message)
    for name in names:
        try:
            classes[name] = _fit_rows(offers, offers.is_whole & (class_of == name), _place(table, name))
        except InputError as error:
            table.problems.absorb(error)
    table.problems.raise_if_any()
    return classes


def _warn_of_doubts(model: ClassFit, where: str, problems: Problems) -> None:
    pay, error = model.coefficients[PAY], model.standard_errors[PAY]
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
