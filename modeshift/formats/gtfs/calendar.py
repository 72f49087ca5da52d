"""Which of a feed's services run on a date."""

import datetime

from modeshift.formats.gtfs.files import FeedFiles, texts
from survey_data import DataError

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# GTFS's codes for `exception_type`.
_SERVICE_ADDED = 1
_SERVICE_REMOVED = 2


class Calendar:
    """A feed's weekly calendar, and its exceptions."""

    def __init__(self, files: FeedFiles) -> None:
        self._weekly = files.optional("calendar.txt")
        self._exceptions = files.optional("calendar_dates.txt")
        if self._weekly is None and self._exceptions is None:
            raise DataError(f"{files.path} has neither calendar.txt nor calendar_dates.txt. Get the whole feed.")

    def services_on(self, date: datetime.date) -> set[str]:
        yyyymmdd = int(f"{date:%Y%m%d}")
        active: set[str] = set()
        if weekly := self._weekly:
            in_period = (weekly.numbers("start_date") <= yyyymmdd) & (yyyymmdd <= weekly.numbers("end_date"))
            on_weekday = weekly.numbers(_WEEKDAYS[date.weekday()]) == 1
            active = set(weekly.labels("service_id")[in_period & on_weekday])
        if self._exceptions:
            today = self._exceptions.take(self._exceptions.numbers("date") == yyyymmdd)
            service_ids, kinds = today.labels("service_id"), today.numbers("exception_type")
            active |= set(service_ids[kinds == _SERVICE_ADDED])
            active -= set(service_ids[kinds == _SERVICE_REMOVED])
        return active

    @property
    def services(self) -> set[str]:
        """All that it names, whenever they run."""
        return {name for table in (self._weekly, self._exceptions) if table for name in texts(table, "service_id")}

    @property
    def advice(self) -> str:
        dates = [*self._exceptions.labels("date")] if self._exceptions else []
        if self._weekly:
            dates += [*self._weekly.labels("start_date"), *self._weekly.labels("end_date")]
        first, last = (f"{date[:4]}-{date[4:6]}-{date[6:]}" for date in (min(dates), max(dates)))
        return f"Its calendar runs from {first} to {last}; choose a day of service within that."
