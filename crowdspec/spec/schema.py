"""The JSON Schema of a spec, with the options of every installed component."""

from typing import Any

from pydantic.json_schema import models_json_schema

from crowdspec.recipes import RECIPES
from crowdspec.registry import Registry
from crowdspec.spec.sections import DEFAULT_KINDS, Document

_ROLES = DEFAULT_KINDS | {"rule": None}


def spec_schema(registry: Registry) -> dict[str, Any]:
    components: list[Any] = [component for role in _ROLES for component in registry.kinds(role).values()]
    references, shared = models_json_schema(
        [(model, "validation") for model in [*components, *RECIPES.values(), Document]]
    )
    definitions = shared["$defs"]

    def name_of(model: type[Any]) -> str:
        return str(references[model, "validation"]["$ref"].rpartition("/")[2])

    schema = definitions.pop(name_of(Document))
    for role, default in _ROLES.items():
        kinds = registry.kinds(role)
        for kind, component in kinds.items():
            definition = definitions[name_of(component)]
            definition["properties"]["kind"] = {"const": kind, "type": "string"}
            if kind != default:
                definition["required"] = ["kind", *definition.get("required", [])]
        choices = [references[component, "validation"] for component in kinds.values()]
        if role != "rule":
            schema["properties"][role] = {"description": Document.model_fields[role].description, "oneOf": choices}
        elif choices:
            schema["properties"]["rules"]["items"] = {"oneOf": choices}
    for recipe in RECIPES.values():
        definitions[name_of(recipe)]["required"] = ["style"]
    styles = [references[recipe, "validation"] for recipe in RECIPES.values()]
    definitions["Agents"]["properties"]["generate"]["anyOf"] = [*styles, {"type": "null"}]
    definitions["Source"]["properties"]["format"]["enum"] = list(registry.kinds("format"))
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "$defs": definitions}
