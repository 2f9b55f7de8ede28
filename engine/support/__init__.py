"""Arrays, linear algebra, random streams, errors, display, progress and jobs."""

from twistlab.engine.support.arrays import Array, read_npy_header
from twistlab.engine.support.digests import digest
from twistlab.engine.support.display import Displayed, Overview, coordinates, dataframe
from twistlab.engine.support.errors import as_note
from twistlab.engine.support.jobs import Course, Driver, Job, Part, Task, Turn
from twistlab.engine.support.limits import MAX_BYTES, check_count, check_kind
from twistlab.engine.support.progress import Pace, progress_display
from twistlab.engine.support.random_streams import seed_sequence
from twistlab.engine.support.wording import BLANK, count, duration, figure, fixed, listed, to_scale
from twistlab.engine.support.writing import FileHeldError, companion, remove_drafts, replacing

__all__ = [
    "BLANK",
    "MAX_BYTES",
    "Array",
    "Course",
    "Displayed",
    "Driver",
    "FileHeldError",
    "Job",
    "Overview",
    "Pace",
    "Part",
    "Task",
    "Turn",
    "as_note",
    "check_count",
    "check_kind",
    "companion",
    "coordinates",
    "count",
    "dataframe",
    "digest",
    "duration",
    "figure",
    "fixed",
    "listed",
    "progress_display",
    "read_npy_header",
    "remove_drafts",
    "replacing",
    "seed_sequence",
    "to_scale",
]
