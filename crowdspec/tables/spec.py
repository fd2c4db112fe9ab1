"""How a spec names a table's file."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from crowdspec.base.docs import documented
from crowdspec.base.options import Count, Options

Unit = Literal["s", "min", "h", "mm:ss", "hhmm", "unix", "unix_ms", "excel"]
Cell = str | bool | int | float | datetime.datetime | datetime.date | datetime.time


@documented
class TableFile(Options):
    """A table in a CSV or Excel file, with what is needed to read it."""

    file: str
    """The path, relative to the spec."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name for a column = the file's header."""
    defaults: dict[str, Any] = Field(default_factory=dict)
    """Values for absent columns and empty cells."""
    where: dict[str, Cell | Annotated[list[Cell], Field(min_length=1)]] = Field(default_factory=dict)
    """The file's header = a value, or a list of them: the rows to keep. A date matches any time on that date."""
    missing: list[str | float] = Field(default_factory=list)
    """Cells that count as empty, such as `NaN` or `-`."""
    number_rows: bool = False
    """Whether the ids are the numbers of the file's data rows, from 1."""
    merge_rows: bool = False
    """Whether rows with one id are one task, whose loads and fares add up."""
    units: dict[str, Unit] = Field(default_factory=dict)
    """A column of times = how it is written: `s`, `min`, `h`, `mm:ss`, `hhmm`, `unix`, `unix_ms` or `excel`."""
    dates: Literal["dmy", "mdy"] | None = None
    """Whether the day or the month comes first in `03/04/2025`. Absent: as the file's other dates show."""
    rows: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    """`[first, last]`: the data rows to keep, counted from 1 among those that `where` keeps."""
    sample: Count | None = None
    """How many of the tasks or drivers to keep, at random by the spec's seed."""
    sheet: str | int | None = None
    """A workbook's sheet, by name or by number from 1. Absent: the sheet whose header fits best."""
    encoding: str | None = None
    """The text encoding, such as `cp1252` or `gbk`. Absent: detected."""
    delimiter: Annotated[str, Field(pattern=r'^([^"\r\n]|tab|\\t)$')] | None = None
    """The one character between cells, or `tab`. Absent: detected."""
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
