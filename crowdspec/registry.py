"""Finds plugins, and the components that they bring. A faulty plugin is reported and leaves the others working."""

import functools
import importlib.metadata
import inspect
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pluggy

from crowdspec import hookspecs
from crowdspec.base.errors import Problem, did_you_mean
from crowdspec.base.options import Component

HOOK_OF_ROLE = {
    "mechanism": "crowdspec_mechanisms",
    "acceptance": "crowdspec_acceptance_models",
    "travel": "crowdspec_travel_oracles",
    "routing": "crowdspec_route_oracles",
    "format": "crowdspec_file_formats",
}
HOOKS = [*HOOK_OF_ROLE.values(), "crowdspec_extend_model"]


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
                self._fault(name, f"failed to load ({type(error).__name__}: {error}). Reinstall or remove it.")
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
            self._fault(name, f"was left out: {' '.join(str(error).split())}")
            return
        callers = {caller.name: caller for caller in self._manager.get_hookcallers(plugin) or []}
        for hook in sorted(callers.keys() - set(HOOKS)):
            self._fault(name, f"implements {hook!r}, which is not a hook. {did_you_mean(hook, HOOKS)}")
        if not callers:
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
            offered = [component for components in hook() for component in components]
        except Exception as error:
            self._fault(name, f"{hook.name} failed ({type(error).__name__}: {error}). It must return a list.")
            return
        for component in offered:
            if flaw := _flaw(component):
                self._fault(name, f"{component!r} was left out: {flaw}")
            elif taken := self.components[role].get(component.name()):
                self._fault(name, f"the {role} {component.name()!r} already comes from {taken.package}. Rename it.")
            else:
                self.components[role][component.name()] = Registered(component, package)


def _flaw(component: Any) -> str | None:
    if not (isinstance(component, type) and issubclass(component, Component)):
        return "it is not a subclass of one of the classes in crowdspec.plugin."
    if not isinstance(component.model_fields["kind"].default, str):
        return 'it has no name. Declare `kind: Literal["name"] = "name"`.'
    if inspect.isabstract(component):
        return f"it does not implement {', '.join(sorted(component.__abstractmethods__))}."
    return None


@functools.cache
def _entry_points() -> tuple[tuple[str, importlib.metadata.EntryPoint], ...]:
    found = [(e.dist.name if e.dist else e.name, e) for e in importlib.metadata.entry_points(group="crowdspec")]
    # Our own come first, so that no package can take over a built-in's name.
    return tuple(sorted(found, key=lambda pair: (pair[0] != "crowdspec", pair[0], pair[1].name)))
