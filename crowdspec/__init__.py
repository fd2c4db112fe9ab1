"""crowdspec: describe a crowdsourced delivery market once, and run any mechanism on it.

What is public is this module, `crowdspec.plugin` and `crowdspec.testing`.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from crowdspec.auditing import audit
    from crowdspec.base.errors import CrowdspecError, InputError, NoSolutionError
    from crowdspec.dispatch.dispatcher import Dispatcher, Offer
    from crowdspec.dispatch.simulation import simulate
    from crowdspec.experiments.compare import compare
    from crowdspec.experiments.sweep import sweep
    from crowdspec.hookspecs import hookimpl
    from crowdspec.outcome.result import Outcome, read_result
    from crowdspec.solving import load, model, solve
    from crowdspec.spec.spec import Spec

__all__ = [
    "CrowdspecError",
    "Dispatcher",
    "InputError",
    "NoSolutionError",
    "Offer",
    "Outcome",
    "Spec",
    "audit",
    "compare",
    "hookimpl",
    "load",
    "model",
    "read_result",
    "simulate",
    "solve",
    "sweep",
]

# Each name is imported when it is first used, so that the command starts quickly.
_NAMES_IN_MODULE = {
    "auditing": ["audit"],
    "base.errors": ["CrowdspecError", "InputError", "NoSolutionError"],
    "dispatch.dispatcher": ["Dispatcher", "Offer"],
    "dispatch.simulation": ["simulate"],
    "experiments.compare": ["compare"],
    "experiments.sweep": ["sweep"],
    "hookspecs": ["hookimpl"],
    "outcome.result": ["Outcome", "read_result"],
    "solving": ["load", "model", "solve"],
    "spec.spec": ["Spec"],
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"crowdspec.{module}"), name)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("crowdspec")
    raise AttributeError(f"module 'crowdspec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
