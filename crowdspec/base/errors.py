"""The errors that users see, and the collector that reports all of an input's problems at once."""

import difflib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from crowdspec.base.docs import documented

_MOST_TOLD = 200
# A key is placed as `--set KEY` or as `SPEC: KEY`.
_KEY = re.compile(r"--(?:set|over) (?P<flag>[^=]+).*|.+?: (?P<key>.+?)(?: \(from --set\))?", re.DOTALL)


@documented
@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input."""

    where: str
    """The file and the place in it, such as `orders.csv, line 3, column fare`."""
    message: str
    """The value, what is wrong with it, and the remedy."""
    key: str | None = field(default=None, compare=False, repr=False)
    """The spec's dotted key, such as `agents.tasks[2].fare`; for a place in a file, the key that names the file."""

    def __post_init__(self) -> None:
        if self.key is None and (found := _KEY.fullmatch(str(self.where))):
            object.__setattr__(self, "key", found["flag"] or found["key"])

    def __str__(self) -> str:
        return f"{self.where}: {self.message}" if self.where else self.message


@documented
class CrowdspecError(Exception):
    """A failure that is told in words, never with a traceback."""

    exit_code = 2
    """What the command exits with."""


@documented
class InputError(CrowdspecError):
    """Bad input. The command exits with 2."""

    warnings: tuple[Problem, ...] = ()
    """What was warned of before the error, which often shows its cause."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems
        """Every fault found, each with `where` and `message`."""

    @classmethod
    def at(cls, where: str, message: str) -> Self:
        """An error with one fault. `where` is its place in the input, as `Market.where` gives it."""
        return cls(Problem(where, message))

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


@documented
class NoSolutionError(CrowdspecError):
    """The market is infeasible, or nothing feasible was found within the limits. The command exits with 3."""

    exit_code = 3


@dataclass
class Problems:
    """Errors and warnings gathered while an input is read."""

    errors: list[Problem] = field(default_factory=list)
    """The faults so far."""
    warnings: list[Problem] = field(default_factory=list)
    """The warnings so far."""

    def error(self, where: str, message: str) -> None:
        """Record a fault at a place in the input. The message gives the value, what is wrong, and the remedy."""
        _add(self.errors, Problem(where, message))

    def warn(self, where: str, message: str) -> None:
        """Record a likely slip that does not stop the run."""
        _add(self.warnings, Problem(where, message))

    def absorb(self, error: InputError) -> None:
        """Record the faults of an error that was caught, so that they are reported with the rest."""
        for problem in error.problems:
            _add(self.errors, problem)

    def raise_if_any(self) -> None:
        """Raise one `InputError` with all the faults, if there are any."""
        if self.errors:
            raise InputError(*self.errors)


def _add(problems: list[Problem], problem: Problem) -> None:
    if len(problems) >= _MOST_TOLD:
        problem = Problem("", f"only the first {_MOST_TOLD} are shown. Mend those, and try again.")
    if problem not in problems[: _MOST_TOLD + 1] and problem not in problems[-1:]:
        problems.append(problem)


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` most likely misspells."""
    by_folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold()[:200], by_folded, n=1, cutoff=cutoff)
    return by_folded[matches[0]] if matches else None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A closing sentence for a message about an unknown word: the likely one, or else the choices."""
    names = list(known)
    if match := nearest(word, names[:2000]):
        return f"Did you mean {match!r}?"
    return f"Choose from {listed(names, 12)}." if names else "None is defined."


def listed(names: Iterable[object], most: int = 5) -> str:
    """Names for a message, cut short where there are many."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest
