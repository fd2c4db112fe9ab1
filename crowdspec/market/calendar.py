"""From a market's minutes back to times as the user wrote them."""

import datetime
from dataclasses import dataclass

from crowdspec.tables.dates import DAY, EPOCH
from crowdspec.tables.times import DATED_UNITS, SECONDS_IN


@dataclass(frozen=True)
class Calendar:
    form: str
    """A template for `str.format`, or a unit that counts from a date."""
    day: int | None = None
    """The date of minute 0, in days since 1970. None where no time has a date."""
    offset: float | None = None
    """The minutes by which that midnight's clock is ahead of UTC, if any time says."""

    def written(self, minutes: float) -> str:
        if self.form in DATED_UNITS:
            since = ((self.day or 0) - DATED_UNITS[self.form]) * DAY + minutes - (self.offset or 0.0)
            count = since * 60 / SECONDS_IN[self.form]
            return f"{count:.5f}" if self.form == "excel" else str(round(count))
        seconds = round(minutes * 60) if "{second" in self.form else 60 * round(minutes)
        try:
            t = EPOCH + datetime.timedelta(days=self.day or 0, seconds=seconds)
        except OverflowError:
            return f"minute {minutes:g}"
        # With no date, the hours run on past midnight, as they are read. A clock with AM and PM cannot.
        is_dated, days = self.day is not None, seconds // (60 * DAY)
        half = "p" if t.hour >= 12 else "a"
        text = self.form.format(
            t=t,
            hour=t.hour if is_dated or days < 0 else t.hour + 24 * days,
            hour12=(t.hour - 1) % 12 + 1,
            minute=t.minute,
            second=t.second,
            half=half,
            HALF=half.upper(),
        )
        return f"{text} {days:+}d" if not is_dated and days and (days < 0 or "{hour12" in self.form) else text
