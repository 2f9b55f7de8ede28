"""Faults of the data themselves, which no parameters and no filter can mend."""

from collections.abc import Iterator

import numpy as np

from twistlab.engine.data.staleness import FEWEST, stale_levels, stale_returns
from twistlab.engine.diagnosis import cures
from twistlab.engine.diagnosis.case import Case
from twistlab.engine.diagnosis.measurements import Measurements
from twistlab.engine.diagnosis.results import Cure, Finding
from twistlab.engine.inference.fit_problem import HUGE
from twistlab.engine.inference.parameter_fit import in_words
from twistlab.engine.support.arrays import Array
from twistlab.engine.support.wording import figure

#: So many values, all positive, are no returns: by chance, one time in a million.
NO_RETURNS = 20


def stale_steps(case: Case) -> Array:
    """(T,): those that only repeat a price or a reading."""
    if case.units is not None and case.units.prices is not None:
        rows = slice(case.offset + 1, case.offset + 1 + len(case.observations))
        return np.asarray(
            stale_levels(case.units.prices)[rows] & ~np.isnan(case.observations).all(1)
        )
    if case.of_returns:
        return stale_returns(case.observations)
    return stale_levels(case.observations)


def stale_values(measured: Measurements) -> Iterator[Finding]:
    case, rows = measured.case, np.flatnonzero(measured.stale)
    if not len(rows):
        return
    prices = case.of_returns or case.transform == "log-returns"
    noun, weekends = "prices" if prices else "values", _weekends(case, case.offset + rows)
    where = {0: "", len(rows): ", all on weekends"}.get(weekends, f", {weekends:,} on weekends")
    harm = "returns of exactly zero" if prices else "new observations"
    refit = measured.refit
    yield Finding(
        "stale",
        "model",
        f"{len(rows):,} {noun} are stale{where}",
        f"Each repeats the one before, as when a closed day is filled from the last open one, and "
        f"the model takes them for {harm}. Drop them."
        + (f" Without them {in_words(refit)}." if refit else ""),
        f"repeats: {len(rows):,} of {len(measured.stale):,} steps; threshold {FEWEST}, and far "
        "more than rounding explains",
        len(rows),
        FEWEST,
        tuple(map(case.time, rows)),
        cures=(
            Cure(
                label=f"Drop the stale {'days' if weekends else 'rows'}",
                drop="stale",
                fit=case.fitted,
            ),
        ),
    )


def prices_for_returns(measured: Measurements) -> Iterator[Finding]:
    case = measured.case
    seen = case.observations[np.isfinite(case.observations)]
    if not case.of_returns or case.transform == "log-returns" or len(seen) < NO_RETURNS:
        return
    if seen.min() > 0:
        yield Finding(
            "not-returns",
            "model",
            "These look like prices, not returns",
            "The model describes returns, which fall on both sides of zero, and every one of these "
            "values is positive. Take log returns.",
            f"positive values in a row: {len(seen):,}; threshold {NO_RETURNS}",
            len(seen),
            NO_RETURNS,
            cures=(Cure(label="Take log returns", transform="log-returns", fit=True),),
        )


def _weekends(case: Case, rows: Array) -> int:
    dates = case.dates
    if dates is None or dates.dtype.kind != "M" or not np.can_cast("M8[D]", dates.dtype):
        return 0
    return int((~np.is_busday(dates[rows].astype("M8[D]"))).sum())


def overflow(measured: Measurements) -> Iterator[Finding]:
    """An enormous value at which runs end, or that swamps all else in log Ẑ."""
    case, trial = measured.case, measured.trial
    swamped = (np.abs(trial.log_z) > HUGE).any()
    ends = sorted({failure.time - 1 for failure in trial.failures})
    for row in range(len(case.observations)) if swamped else ends:
        sizes = np.nan_to_num(np.abs(case.observations[row]))
        if sizes.max() <= HUGE:
            continue
        series, time = int(sizes.argmax()), case.time(row)
        names = (case.names[series],) if len(case.names) > 1 else ()
        value = f"{case.observations[row, series]:.6g}" + (f" of {names[0]}" if names else "")
        yield Finding(
            "overflow",
            "model",
            f"An enormous value at {case.label(time)}",
            f"The value {value} at {case.label(time)} is so large that its likelihood cannot be "
            "computed, and no filter can mend that. If it is an error or a code for a missing "
            "value, make it a gap. If it is real, change the units or take logarithms.",
            f"size of the value: {figure(sizes.max())}; threshold {figure(HUGE)}",
            float(sizes.max()),
            HUGE,
            (time,),
            names,
            (cures.make_gaps(case, [(row, series)]),),
        )
        return
