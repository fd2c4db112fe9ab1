"""How a spec names a table's file."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from crowdspec.base.docs import documented
from crowdspec.base.options import Count, Options


@documented
class TableFile(Options):
    """A table in a CSV or Excel file, with what is needed to read it."""

    file: str
    """The path, relative to the spec."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name for a column = the file's header."""
    defaults: dict[str, Any] = Field(default_factory=dict)
    """Values for absent columns and empty cells."""
    rows: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    """`[first, last]`: the data rows to keep, counted from 1."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or by number from 1. Absent: the sheet whose header fits best."""
    encoding: str | None = None
    """The text encoding, such as `cp1252` or `gbk`. Absent: detected."""
    delimiter: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    """The one character between cells. Absent: detected."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Absent: detected."""

    @field_validator("rows")
    @classmethod
    def _in_order(cls, rows: list[int] | None) -> list[int] | None:
        if rows and rows[0] > rows[1]:
            raise ValueError("the last row comes before the first. Write [first, last]")
        return rows

    @field_validator("delimiter", mode="before")
    @classmethod
    def _spelt_tab(cls, delimiter: Any) -> Any:
        return "\t" if delimiter in ("tab", "\\t") else delimiter

    @classmethod
    def of(cls, source: "str | TableFile") -> "TableFile":
        """The options that a bare file name stands for."""
        return cls(file=source) if isinstance(source, str) else source
