"""A table of past offers, as the answers and the predictors of a regression."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools, Floats, Texts
from crowdspec.base.errors import InputError, Problems, did_you_mean, listed
from crowdspec.base.files import Files
from crowdspec.tables.cells import as_flag, is_empty, shown, tidy
from crowdspec.tables.numbers import take_apart
from crowdspec.tables.reader import read_table
from crowdspec.tables.spec import TableFile
from crowdspec.tables.table import Table

PREDICTORS = ("pay", "detour_distance", "detour_time", "tasks", "load")
_ROLES = ("intercept", "accepted", "class", *PREDICTORS)
_MOST_WORDS = 50

Term = tuple[str, ...]
"""A coefficient's keys in a spec's class: `("pay",)`, `("attributes", "age")` or `("attributes", "vehicle", "van")`."""


@dataclass(frozen=True)
class Question:
    """What is asked of the table, beyond the columns that its `TableFile` names."""

    attributes: Sequence[str] = ()
    task_attributes: Sequence[str] = ()
    yes: Sequence[str] = ()
    """The cells that mean accepted. With none, the column holds yes or no."""


@dataclass(frozen=True, eq=False)
class PastOffers:
    table: Table
    yes: Bools
    columns: dict[Term, NDArray[Any]]
    """Numbers, or text."""
    class_of: Texts | None
    is_whole: Bools
    """The rows with no empty cell, which alone are fitted."""

    @classmethod
    def read(cls, source: TableFile, question: Question, files: Files, problems: Problems) -> "PastOffers":
        named = [("attributes", name) for name in question.attributes]
        named += [("task_attributes", name) for name in question.task_attributes]
        for key, name in named:
            if name in _ROLES:
                flag = "--attribute" if key == "attributes" else "--task-attribute"
                raise InputError.at(flag, f"{name!r} is a name that the model uses itself. Rename the column.")
        wanted = source.columns | {name: name for _, name in named}
        table = read_table(source.model_copy(update={"columns": wanted}), files, problems, where="")
        if not len(table):
            raise InputError.at(table.label, "there are no offers. Give a row for each past offer.")
        yes = _answers(table, question.yes)
        columns: dict[Term, NDArray[Any]] = {
            (name,): table.minutes(name) if name == "detour_time" else table.numbers(name)
            for name in PREDICTORS
            if name in wanted
        }
        for key, name in named:
            each = columns.get(("tasks",), 1.0) if key == "task_attributes" else 1.0
            columns[key, name] = _attribute(table, name, each)
        class_of = table.text("class") if "class" in wanted else None
        problems.raise_if_any()
        return cls(table, yes, columns, class_of, _whole_rows(table, list(wanted)))

    def predictors(self, rows: Bools) -> tuple[dict[Term, Floats], list[Term]]:
        """Those of these rows, and the baselines: each text's commonest word, against which the others are measured."""
        predictors, baselines = {}, []
        for term, column in self.columns.items():
            if column.dtype != object:
                predictors[term] = column[rows]
                continue
            # A spec sums a task's column over the bundle, so a word counts once for each task of the offer.
            is_summed = term[0] == "task_attributes" and ("tasks",) in self.columns
            each, cells = self.columns["tasks",][rows] if is_summed else 1.0, column[rows]
            usual, *others = (word for word, _ in Counter(cells).most_common())
            baselines.append((*term, usual))
            predictors |= {(*term, word): (cells == word) * each for word in sorted(others)}
        return predictors, baselines

    def written(self, term: Term) -> str:
        """A term in the file's words, for messages."""
        header = repr(self.table.headers[term[:2][-1]])
        return f"{header} = {term[2]!r}" if len(term) > 2 else header


def _answers(table: Table, yes_words: Sequence[str]) -> Bools:
    cells = table.text("accepted")
    counts = Counter(cells[cells != ""])
    if not yes_words:
        unclear = np.flatnonzero(_among(cells, {word for word in counts if as_flag(word) is None}))
        remedy = "Write yes or no, or name the word that means accepted with --yes."
        table.error(unclear, "accepted", lambda row: f"{shown(cells[row])} is neither yes nor no. {remedy}")
        return _among(cells, set(filter(as_flag, counts)))
    spellings = {word.casefold(): word for word in counts}
    meant = {tidy(word).casefold(): word for word in yes_words}
    where = table.where(None, "accepted")
    for word in [word for folded, word in meant.items() if folded not in spellings]:
        table.problems.error(where, f"no cell is {word!r}, which --yes names. {did_you_mean(word, counts)}")
    others = [word for folded, word in spellings.items() if folded not in meant]
    if len(others) > 1 and meant.keys() <= spellings.keys():
        message = f"{listed(map(repr, others), 12)} all count as refusals. Repeat --yes for any that means accepted."
        table.problems.warn(where, message)
    return _among(cells, {word for word in counts if word.casefold() in meant})


def _among(cells: Texts, words: set[str]) -> Bools:
    return np.fromiter(map(words.__contains__, cells), np.bool_, len(cells))


def _attribute(table: Table, name: str, each: Floats | float) -> NDArray[Any]:
    """A number stands as it is, and a yes counts `each`."""
    values, cells = table.attribute(name), table.text(name)
    counts = Counter(cells[cells != ""])
    numeric = sum(count for word, count in counts.items() if take_apart(word))
    if values.dtype != object and numeric < counts.total():
        return values * each
    # A stray word among numbers is a slip, and must not make each number a category.
    if 2 * numeric > counts.total():
        return table.numbers(name)
    if len(counts) > _MOST_WORDS:
        message = f"holds {len(counts):,} different words, and the limit is {_MOST_WORDS}. Group them into fewer."
        table.problems.error(table.where(None, name), message)
    return values


def _whole_rows(table: Table, columns: list[str]) -> Bools:
    empty = {column: is_empty(table.cells[column]) for column in columns}
    left_out = np.logical_or.reduce(list(empty.values()))
    counts = listed((f"{table.headers[name]!r} in {gaps.sum():,}" for name, gaps in empty.items() if gaps.any()), 12)
    if left_out.all():
        raise InputError.at(table.label, f"every row has an empty cell: {counts}. Fill them in, or use fewer columns.")
    if left_out.any():
        message = f"this row is left out for an empty cell, as {left_out.sum():,} of {len(table):,} rows are: {counts}."
        table.problems.warn(table.where(int(left_out.argmax())), message)
    return np.asarray(~left_out)
