"""The base of every section of a spec."""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from crowdspec.base.docs import drop_fields, field_docs, is_ours
from crowdspec.base.limits import LARGEST_NUMBER

Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), "An option that is a number within ±1e12."]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), "An option that is a number from 0 to 1e12."]
Positive = Annotated[float, Field(gt=0, le=LARGEST_NUMBER)]
Count = Annotated[int, Field(ge=1, le=10**9)]


class Options(BaseModel):
    """Frozen settings that forbid unknown keys. Field docstrings become the schema and the reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        strict=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
        json_schema_extra=drop_fields,
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # pydantic finds docstrings by parsing each class's source, which would take a fifth of every start.
        if is_ours(cls):
            cls.model_config["use_attribute_docstrings"] = False

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if is_ours(cls):
            cls.model_config["use_attribute_docstrings"] = True  # a plugin's subclass inherits this
            for name, text in field_docs(cls).items():
                if (field := cls.model_fields.get(name)) and field.description is None:
                    field.description = text


class Component(Options):
    """Options that a spec selects by `kind`. A subclass declares `kind: Literal["name"] = "name"`."""

    yields_name: ClassVar[bool] = False
    """Whether a plugin's class of the same `kind` takes this one's place.

    A built-in that is added after a release sets this, since a plugin for that release may already use the name.
    """

    kind: str
    """The name by which a spec selects this class."""

    @classmethod
    def name(cls) -> str:
        """The class's `kind`, without an instance."""
        return str(cls.model_fields["kind"].default)
