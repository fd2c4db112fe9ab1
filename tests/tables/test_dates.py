import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crowdspec.market.calendar import Calendar
from crowdspec.tables.cells import object_array
from crowdspec.tables.dates import EPOCH, date_form, take_dates_apart

FORMS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M:%S"),
    *("%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M", "%B %d, %Y %I:%M %p", "%Y%m%dT%H%M%S", "%Y-%m-%dT%H:%M:%S+05:30"),
]
moments = st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2060, 1, 1))


@pytest.mark.parametrize("form", FORMS)
@given(st.lists(moments, min_size=1, max_size=4))
def test_what_strftime_writes_is_read_and_written_again(form, times):
    times = [time.replace(second=0, microsecond=0) for time in times]
    order, expected = "mdy" if form.startswith("%m") else "dmy", [(time - EPOCH).total_seconds() / 60 for time in times]
    dates = take_dates_apart(object_array([time.strftime(form) for time in times]))
    assert (dates.days(order) * 1440 + dates.minutes).tolist() == expected
    model = datetime.datetime(2024, 11, 25, 9, 5).strftime(form)
    assert Calendar(date_form(model, order), 0).written(expected[0]) == times[0].strftime(form)


@pytest.mark.parametrize("text", ["2025-02-29 10:00", "2025-13-01 10:00", "2025-03-01 25:00", "31/04/2025 10:00"])
def test_a_date_that_does_not_exist_has_no_day(text):
    dates = take_dates_apart(object_array([text]))
    assert (dates.found[0], np.isnan(dates.days("dmy")[0])) == (True, True)
