"""Finds plugins, and the components that they bring. A faulty plugin is reported and leaves the others working."""

import functools
import importlib.metadata
import inspect
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pluggy

from crowdspec import hookspecs
from crowdspec.base.errors import Problem, did_you_mean, listed
from crowdspec.base.options import Component

HOOK_OF_ROLE = {
    "mechanism": "crowdspec_mechanisms",
    "acceptance": "crowdspec_acceptance_models",
    "travel": "crowdspec_travel_oracles",
    "routing": "crowdspec_route_oracles",
    "format": "crowdspec_file_formats",
    "rule": "crowdspec_rules",
    "property": "crowdspec_properties",
}
HOOKS = [*HOOK_OF_ROLE.values(), "crowdspec_extend_model"]
# By name, since these classes stand in the layers above.
_BASE_OF_ROLE = {
    "mechanism": "Mechanism",
    "acceptance": "Acceptance",
    "travel": "TravelOracle",
    "routing": "RouteOracle",
    "format": "FileFormat",
    "rule": "Rule",
    "property": "Property",
}


@dataclass(frozen=True)
class Registered:
    component: type[Any]
    package: str


class Registry:
    """The installed plugins, then `plugins`: modules or objects with hook implementations."""

    def __init__(self, plugins: Iterable[object] = ()) -> None:
        self.components: dict[str, dict[str, Registered]] = {role: {} for role in HOOK_OF_ROLE}
        self.faults: list[Problem] = []
        self.model_extenders: list[str] = []
        """The plugins that add to set-packing models."""
        self._manager = pluggy.PluginManager("crowdspec")
        self._manager.add_hookspecs(hookspecs)
        for package, entry in _entry_points():
            name = f"{package} ({entry.value})"
            try:
                plugin = entry.load()
            except (Exception, SystemExit) as error:
                self._fault(name, f"failed to load ({_told(error)}). Reinstall or remove it.")
            else:
                self._register(plugin, name, package)
        for plugin in plugins:
            name = getattr(plugin, "__name__", type(plugin).__name__)
            self._register(plugin, name, name)

    def kinds(self, role: str) -> dict[str, type[Any]]:
        """The components of one role, by the name that a spec uses."""
        return {kind: entry.component for kind, entry in self.components[role].items()}

    def extend_model(self, **arguments: Any) -> None:
        self._manager.hook.crowdspec_extend_model(**arguments)

    def _fault(self, plugin: str, message: str) -> None:
        self.faults.append(Problem(f"plugin {plugin}", message))

    def _register(self, plugin: object, name: str, package: str) -> None:
        if self._manager.is_registered(plugin):
            return
        key = f"{name} #{id(plugin)}"
        try:
            self._manager.register(plugin, key)
        except Exception as error:
            self._manager.unregister(plugin, key)
            self._fault(name, f"was left out ({_told(error).replace(key, name)}). Mend or remove it.")
            return
        callers = {caller.name: caller for caller in self._manager.get_hookcallers(plugin) or []}
        for hook in sorted(callers.keys() - set(HOOKS)):
            self._fault(name, f"implements {hook!r}, which is not a hook. {did_you_mean(hook, HOOKS)}")
        unmarked = [hook for hook in HOOKS if hook not in callers and hook in dir(plugin)]
        if unmarked:
            self._fault(name, f"has {listed(unmarked)} without @crowdspec.hookimpl, so it is never called. Mark it.")
        elif not callers:
            self._fault(name, "implements no hook. Mark its functions with @crowdspec.hookimpl.")
        if "crowdspec_extend_model" in callers:
            self.model_extenders.append(name)
        for role, hook in HOOK_OF_ROLE.items():
            if hook in callers:
                # One plugin at a time, so that a failure is pinned on its author.
                others = [other for other in self._manager.get_plugins() if other is not plugin]
                self._collect(role, self._manager.subset_hook_caller(hook, others), name, package)

    def _collect(self, role: str, hook: pluggy.HookCaller, name: str, package: str) -> None:
        try:
            answers = hook()
        except (Exception, SystemExit) as error:
            self._fault(name, f"{hook.name} failed ({_told(error)}). Mend or remove the plugin.")
            return
        if not answers or not all(isinstance(answer, list | tuple) for answer in answers):
            self._fault(name, f"{hook.name} did not return a list. Return a list of classes.")
            return
        for component in itertools.chain(*answers):
            # Building a schema takes time at every start, and the built-ins' are tested.
            if flaw := _flaw(component, role) or (package != "crowdspec" and _flaw_of_options(component)):
                self._fault(name, f"{getattr(component, '__name__', repr(component))} was left out: {flaw}")
                continue
            holder = self.components[role].setdefault(component.name(), Registered(component, package))
            if holder.component.yields_name and holder.package == "crowdspec":
                self.components[role][component.name()] = Registered(component, package)
            elif holder.component is not component:
                self._fault(name, f"the {role} {component.name()!r} already comes from {holder.package}. Rename it.")


def _told(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}"


def _flaw(component: Any, role: str) -> str | None:
    is_component = isinstance(component, type) and issubclass(component, Component)
    if not is_component or _BASE_OF_ROLE[role] not in [base.__name__ for base in component.__mro__]:
        return f"it is not a subclass of crowdspec.plugin.{_BASE_OF_ROLE[role]}."
    if not isinstance(component.model_fields["kind"].default, str):
        return 'it has no name. Declare `kind: Literal["name"] = "name"`.'
    if inspect.isabstract(component):
        return f"it does not implement {', '.join(sorted(component.__abstractmethods__))}."
    if role == "travel" and getattr(component, "locations", None) not in ("xy", "latlon", "name"):
        return 'it does not say how a location is written. Set `locations` to "xy", "latlon" or "name".'
    return None


@functools.lru_cache(maxsize=256)
def _flaw_of_options(component: type[Component]) -> str | None:
    """Options are built on first use, where a fault in one plugin's would end `crowdspec schema` for all."""
    try:
        component.model_json_schema()
    except Exception as error:
        return f"its options have no JSON Schema ({_told(error)}). Give them types that a spec can hold."
    return None


@functools.cache
def _entry_points() -> tuple[tuple[str, importlib.metadata.EntryPoint], ...]:
    found = [(e.dist.name if e.dist else e.name, e) for e in importlib.metadata.entry_points(group="crowdspec")]
    # Our own come first, so that no package can take over a built-in's name.
    return tuple(sorted(found, key=lambda pair: (pair[0] != "crowdspec", pair[0], pair[1].name)))
