"""The mechanism could move to a package of its own, unchanged."""

import ast
from pathlib import Path

from crowdspec import plugin
from crowdspec.mechanisms import equilibrium


def test_it_imports_the_core_only_by_public_names_even_for_type_checking():
    imported = set()
    for path in Path(equilibrium.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported |= {f"{'crowdspec.' * node.level}{node.module}.{alias.name}" for alias in node.names}
    core = {name for name in imported if name.startswith("crowdspec")}
    assert core
    assert core <= {f"crowdspec.plugin.{name}" for name in plugin.__all__}
