"""The side of a trial that runs in another process."""

from __future__ import annotations

import dataclasses
import importlib.metadata
import pickle
import sys
import threading

from crowdspec.base.errors import InputError, listed
from crowdspec.experiments.trials import Failure, Played, Trial, attempt
from crowdspec.registry import HOOKS
from crowdspec.spec.spec import Draft

Parcel = tuple[str, list[str], bytes]
"""The client's version, its plugins that add to models, and its draft with every file and plugin."""

# linopy's options and BLAS's thread count belong to the process, so a Dask worker's threads take turns.
_ONE_AT_A_TIME = threading.Lock()


class _Script:
    """Stands in for the module `__main__` as a plugin."""


def packed(draft: Draft) -> Parcel:
    import cloudpickle

    try:
        data = cloudpickle.dumps(dataclasses.replace(draft, plugins=tuple(map(_portable, draft.plugins))))
    except Exception as error:
        raise InputError.at(
            "plugins", f"cannot be sent to other processes ({error}). Install them as a package, or use one worker."
        ) from None
    return importlib.metadata.version("crowdspec"), draft.registry.model_extenders, data


def _portable(plugin: object) -> object:
    """A plugin in a form that pickles. A worker cannot import the user's script, so only its hooks are sent."""
    if plugin is not sys.modules.get("__main__"):
        return plugin
    hooks = _Script()
    vars(hooks).update({name: value for name, value in vars(plugin).items() if name in (*HOOKS, "__name__")})
    return hooks


def attempt_packed(parcel: Parcel, trial: Trial, threads: int) -> Played | Failure:
    version, extenders, data = parcel
    if version != (own := importlib.metadata.version("crowdspec")):
        return Failure(f"a worker has crowdspec {own}, and the client has {version}. Install the same on both.")
    try:
        draft = pickle.loads(data)
    except Exception as error:
        return Failure(f"a worker cannot load the plugins ({error}). Install them there too, or use one worker.")
    with _ONE_AT_A_TIME:
        # No spec names such a plugin, so a worker without it would quietly solve another model.
        if odd := sorted(set(extenders) ^ set(draft.registry.model_extenders)):
            return Failure(f"plugin {listed(odd)} is on only one of the client and a worker. Install the same on both.")
        return attempt(draft, trial, threads)
