"""Writes docs/reference.md from the JSON Schema of the built-in components: `python docs/make_reference.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from crowdspec.registry import Registry
from crowdspec.spec.schema import spec_schema

Schema = dict[str, Any]
TARGET = Path(__file__).with_name("reference.md")
_INTRODUCTION = """# Spec reference

Every key of a spec, generated from the schema by `python docs/make_reference.py`. `crowdspec schema` prints the schema
itself, with the options of any installed plugin. The fields of the agents' tables are in [the language](language.md).
"""
_TYPES = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "table"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤"}


def reference() -> str:
    registry = Registry()
    for role, kinds in registry.components.items():
        registry.components[role] = {kind: entry for kind, entry in kinds.items() if entry.package == "crowdspec"}
    schema = spec_schema(registry)
    definitions, sections = dict(schema["$defs"]), [_INTRODUCTION, _section("## Top level", schema)]
    for role, field in schema["properties"].items():
        if "oneOf" in field:
            sections.append(f"## `[{role}]`\n\n{field['description']}\n")
            for choice in field["oneOf"]:
                component = definitions.pop(_name(choice))
                sections.append(_section(f'### `kind = "{component["properties"]["kind"]["const"]}"`', component))
    sections.append("## Other tables\n")
    sections += [_section(f"### {name}", definition) for name, definition in definitions.items()]
    return "\n".join(sections)


def _section(heading: str, model: Schema) -> str:
    rows = list(_rows(model))
    table = "\n| Key | Value | Default | Meaning |\n| --- | --- | --- | --- |\n" + "".join(rows) if rows else ""
    return f"{heading}\n\n{model.get('description', '')}\n{table}"


def _rows(model: Schema) -> Iterator[str]:
    for key, field in model["properties"].items():
        if key != "kind":
            default = field.get("default")
            shown = "" if default is None or isinstance(default, dict) else f"`{json.dumps(default)}`"
            cells = [f"`{key}`", _type(field), "required" if key in model.get("required", []) else shown]
            meaning = " ".join(field.get("description", "").split()).replace("|", "\\|")
            yield f"| {' | '.join([*cells, meaning])} |\n"


def _type(field: Schema) -> str:
    if "$ref" in field:
        return f"[{_name(field)}](#{_name(field).lower()})"
    if "oneOf" in field:
        return "table, by `kind`"
    if "anyOf" in field:
        return " or ".join(_type(branch) for branch in field["anyOf"] if branch.get("type") != "null")
    if "enum" in field or "const" in field:
        return ", ".join(f"`{json.dumps(value)}`" for value in field.get("enum") or [field["const"]])
    if field.get("type") == "array":
        return f"array of {_type(field['items'])}"
    if isinstance(values := field.get("additionalProperties"), dict) and "$ref" in values:
        return f"table of {_type(values)}"
    bounds = [f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if abs(field.get(key, 1e9)) < 1e9]
    kind = field.get("type", "anything")
    return " ".join([_TYPES.get(kind, kind), ", ".join(bounds)]).strip()


def _name(reference: Schema) -> str:
    return str(reference["$ref"].rpartition("/")[2])


if __name__ == "__main__":
    TARGET.write_text(reference(), encoding="utf-8")
