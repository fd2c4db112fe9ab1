"""What one cell means: as text, or as yes or no."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crowdspec.base.arrays import Bools

_YES = ("1", "1.0", "y", "yes", "true", "t", "x", "on", "✓", "✔", "ja", "j", "wahr", "oui", "vrai", "si", "sí", "sì")
_NO = ("0", "0.0", "n", "no", "false", "f", "off", "nein", "nee", "falsch", "non", "faux", "falso", "não", "onwaar")
_FLAGS = dict.fromkeys((*_YES, "sim", "verdadero", "verdadeiro", "vero", "waar", "да", "是"), True)
_FLAGS |= dict.fromkeys((*_NO, "нет", "否"), False)
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\u200e\u200f\u2060\ufeff")


class CellError(ValueError):
    """A cell cannot be read. The argument says why, and continues a sentence that starts with the cell's value."""

    def __init__(self, fault: str, *, could_be_missing: bool = False) -> None:
        super().__init__(fault)
        self.could_be_missing = could_be_missing
        """Whether the cell may be the file's way of saying that there is no value, as `NA` is."""


def object_array(cells: Any) -> NDArray[np.object_]:
    """A flat array of the cells, even where they are lists."""
    return np.fromiter(cells, object, len(cells))


def tidy(text: str) -> str:
    """Text without the padding and invisible signs that come with copying, and with one spelling of each accent."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = text.strip()
    # ="007" is how exports stop a spreadsheet from dropping zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def fold(header: str) -> str:
    """A header without what people vary: letter case, spaces and the signs between words."""
    return re.sub(r"[\s_.\-]+", "", unicodedata.normalize("NFKC", header).casefold())


def is_empty(cells: NDArray[Any]) -> Bools:
    """Columns hold either floats, with NaN for an empty cell, or objects, with the empty string."""
    return np.isnan(cells) if cells.dtype.kind == "f" else np.asarray(cells == "", np.bool_)


def as_text(cell: Any) -> str:
    """A cell as an id or a name. Whole numbers have no decimals, since a spreadsheet stores 7 as 7.0."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, datetime.time) and not (cell.second or cell.microsecond):
        return cell.isoformat("minutes")
    return str(cell)


def shown(cell: Any) -> str:
    """A cell for a message."""
    text = as_text(cell.item() if isinstance(cell, np.generic) else cell)
    text = text if len(text) <= 60 else text[:57] + "..."
    return repr(text) if isinstance(cell, str) else text


def as_flag(cell: Any) -> bool | None:
    return _FLAGS.get(as_text(cell).casefold())
