"""Calendars, spacing, pandas objects and transforms, and the checks of data that need no model."""

from twistlab.engine.data.calendars import index_of, offsets_at
from twistlab.engine.data.faults import FAULTS, nines_apart
from twistlab.engine.data.frames import at_rows
from twistlab.engine.data.periods import (
    CYCLES,
    ISO_WEEK,
    MOST_IN_A_YEAR,
    TIME_NAME,
    are_years,
    as_years,
    decimal_years,
    has_time_name,
    iso_weeks,
    names_unit_of_time,
    part_named,
    within_years,
)
from twistlab.engine.data.readings import MENDS, NotPositiveError, Origin, Readings
from twistlab.engine.data.spacing import DAY, REGULAR, calendar_steps, coarsest, find_holes, is_even
from twistlab.engine.data.stacking import (
    forwards,
    is_regular,
    is_time,
    restarts,
    starts_again,
    wraps,
)
from twistlab.engine.data.transforms import TRANSFORMS, stale_rows

__all__ = [
    "CYCLES",
    "DAY",
    "FAULTS",
    "ISO_WEEK",
    "MENDS",
    "MOST_IN_A_YEAR",
    "REGULAR",
    "TIME_NAME",
    "TRANSFORMS",
    "NotPositiveError",
    "Origin",
    "Readings",
    "are_years",
    "as_years",
    "at_rows",
    "calendar_steps",
    "coarsest",
    "decimal_years",
    "find_holes",
    "forwards",
    "has_time_name",
    "index_of",
    "is_even",
    "is_regular",
    "is_time",
    "iso_weeks",
    "names_unit_of_time",
    "nines_apart",
    "offsets_at",
    "part_named",
    "restarts",
    "stale_rows",
    "starts_again",
    "within_years",
    "wraps",
]
