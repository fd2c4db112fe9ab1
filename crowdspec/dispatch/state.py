"""A dispatcher's saved state: versioned JSON that holds the spec, its agents and the ledger."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from crowdspec.base.errors import InputError
from crowdspec.base.files import Files
from crowdspec.dispatch.ledger import AT_FIRST_STOP, Ledger
from crowdspec.market.bundles import DEPOT_STOP
from crowdspec.market.calendar import Calendar
from crowdspec.market.market import Market

STATE_VERSION = 1
_REMEDY = "Name a file that Dispatcher.save wrote."


class SavedState(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    format: Literal["crowdspec dispatcher"]
    version: int
    spec: dict[str, Any]
    """With its agents inline."""
    files: bool
    """Whether the spec may name files."""
    day: int
    calendar: Calendar | None
    ledger: Ledger

    def document(self) -> dict[str, Any]:
        document = self.model_dump(mode="json")
        for name in "expired", "cancelled":
            document["ledger"][name].sort()
        return document

    def check_rows(self, market: Market, label: str) -> None:
        """Refuse a ledger that speaks of agents whom the spec does not have."""
        ledger = self.ledger
        proposals = [*ledger.waiting, *ledger.carried]
        legs = [leg for each in proposals for leg in each.legs]
        tasks = [*ledger.expired, *ledger.cancelled, *(task for each in ledger.refusals for task in each.tasks)]
        ranges = [
            (tasks, 0, len(market.tasks)),
            ([stop for each in proposals for stop in each.stops], DEPOT_STOP, 2 * len(market.tasks)),
            ([each.depot for each in proposals], -1, len(market.depots)),
            ([each.driver for each in ledger.refusals], 0, len(market.drivers)),
            ([leg.trip for leg in legs], -1, len(market.trips)),
            ([leg.after for leg in legs], AT_FIRST_STOP, len(market.tasks)),
        ]
        is_whole = all(each.legs and each.tasks for each in proposals)
        if not (is_whole and all(low <= row < high for rows, low, high in ranges for row in rows)):
            raise InputError.at(label, f"is damaged: its ledger does not fit its agents. {_REMEDY}")


def read_state(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[SavedState, str]:
    """The state, and what messages call it."""
    label, document = "state", source
    if not isinstance(source, Mapping):
        label, path = str(source), Path(source)
        try:
            document = json.loads(Files(path.parent).read(path.name, most=2**31))
        except (ValueError, RecursionError):
            raise InputError.at(label, f"is not JSON, or is cut short. {_REMEDY}") from None
    version = document.get("version") if isinstance(document, Mapping) else None
    if isinstance(version, int) and version > STATE_VERSION:
        raise InputError.at(label, f"has state version {version}, which this crowdspec cannot read. Upgrade crowdspec.")
    try:
        return SavedState.model_validate(document), label
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise InputError.at(label, f"is not a dispatcher's state ({place}: {fault['msg']}). {_REMEDY}") from None
