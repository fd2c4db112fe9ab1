"""crowdspec plugins"""

import argparse
import inspect
import json
from typing import Any

from crowdspec.base.terminal import literal, new_table
from crowdspec.cli.output import stdout_console, tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def execute(arguments: argparse.Namespace) -> int:
    from crowdspec.registry import Registry

    registry = Registry()
    components: list[dict[str, Any]] = [
        {
            "role": role,
            "kind": kind,
            "package": entry.package,
            "summary": " ".join((inspect.getdoc(entry.component) or "").split("\n\n")[0].split()),
            "options": [name for name in entry.component.model_fields if name != "kind"],
        }
        for role, kinds in registry.components.items()
        for kind, entry in kinds.items()
    ]
    for fault in registry.faults:
        tell("warning", fault)
    if arguments.json:
        faults = [str(fault) for fault in registry.faults]
        print(json.dumps({"components": components, "model_extenders": registry.model_extenders, "faults": faults}))
        return 0
    table, console = new_table(["role", "kind", "package", "what it is", "options"]), stdout_console()
    for row in components:
        cells = (row["role"], row["kind"], row["package"], row["summary"], ", ".join(row["options"]))
        table.add_row(*map(literal, cells))
    console.print(table)
    for name in registry.model_extenders:
        console.print(literal(f"{name} adds to every set-packing model."))
    return 0
