"""Changes to a spec's data: scenarios, and `--set`."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from crowdspec.base.errors import InputError
from crowdspec.base.limits import NESTING

_STEP = re.compile(r'(?:"([^"]*)"|([^."\[\]]+))(?:\[(\d{1,9})\])?(?:\.(?=.)|$)')


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` under a scenario: a table with `kind` replaces its section, and any other merges."""
    result = dict(base)
    for key, value in changes.items():
        if isinstance(value, dict) and "kind" not in value:
            current = _as_table(result.get(key))
            result[key] = merged(current, value) if isinstance(current, dict) else value
        else:
            result[key] = value
    return result


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text.strip()
    return parsed["value"] if len(parsed) == 1 else text.strip()


def parse_setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError.at(f"--set {text}", "this is not KEY=VALUE. Write it like --set bundles.max_tasks=2.")
    return key.strip(), parse_value(value)


def with_settings(data: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """`data` with each dotted key set, or removed where its value is None. `rows[2]` counts from 1."""
    result = dict(data)
    for key, value in settings.items():
        result = _with(result, _steps(key), value, key)
    return result


def _steps(key: str) -> list[str | int]:
    steps: list[str | int] = []
    position = 0
    while position < len(key) or not steps:
        match = _STEP.match(key, position)
        if not match or len(steps) > NESTING:
            raise InputError.at(f"--set {key}", "this is not a dotted key. Write it like bundles.max_tasks.")
        steps.append(match[2].strip() if match[1] is None else match[1])
        if match[3]:
            steps.append(int(match[3]))
        position = match.end()
    return steps


def _with(container: Any, steps: list[str | int], value: Any, key: str) -> Any:
    if not steps:
        return value
    step, rest = steps[0], steps[1:]
    if isinstance(step, int):
        if not isinstance(container, list) or not 1 <= step <= len(container):
            raise InputError.at(f"--set {key}", f"there is no entry [{step}]. Entries count from 1.")
        changed = copy.copy(container)
        changed[step - 1] = _with(changed[step - 1], rest, value, key)
        return changed
    table = {} if container is None else _as_table(container)
    if not isinstance(table, dict):
        raise InputError.at(f"--set {key}", f"what comes before {step!r} is not a table. Set that as a whole.")
    table = table | {step: _with(table.get(step), rest, value, key)}
    if table[step] is None:
        del table[step]
    return table


def _as_table(value: Any) -> Any:
    """A bare file name is short for `{file = name}`, so its options can be set."""
    return {"file": value} if isinstance(value, str) else value
