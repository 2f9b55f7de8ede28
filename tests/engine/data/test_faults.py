import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from twistlab.engine.data.faults import find_faults, stray_zeros
from twistlab.engine.data.readings import MENDS, Readings

T = 120
DAYS = np.datetime64("2024-01-01") + np.arange(T)


def series(kind, seed):
    """With the sd of a step's surprise."""
    random = np.random.default_rng(seed)
    noise, walk = random.normal(size=T), random.normal(size=T).cumsum()
    if kind == "count":
        return random.poisson(12, T).astype(float), 3.5
    values = {
        "level": 50 + 0.3 * walk + noise,
        "season": 200 + 0.4 * np.arange(T) + np.resize([9, 5, 3, 4, 8, -14, -15], T) + noise,
        "price": 100 * np.exp(0.01 * walk),
    }
    return values[kind].round(2), 1.2


def found(values, dates=DAYS):
    return [(each.kind, each.rows.tolist()) for each in find_faults(values[:, None], dates)]


KINDS = pytest.mark.parametrize("kind", ["level", "season", "count", "price"])


@KINDS
def test_each_fault_is_found_at_its_rows_beside_the_others(kind):
    values, sd = series(kind, 1)
    values[30] += round(14 * sd)
    values[90:] += round(14 * sd)
    values[50:60], values[[8, 70]] = values[49], -999
    stuck = [row for row in range(50, 62) if (values[49 : row + 1] == values[49]).all()]
    expected = [("gap-code", [8, 70]), ("stale", stuck), ("outlier", [30]), ("level-shift", [90])]
    assert found(values) == expected


@KINDS
def test_healthy_series_seldom_have_one(kind):
    # At the 1% that the benchmark measures, three of 30 would come once in 300 times.
    assert sum(bool(found(series(kind, seed)[0])) for seed in range(30)) <= 2


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(1e-3, 1e6), st.integers(3, T - 4), st.sampled_from([-1, 1]))
def test_an_outlier_is_found_in_any_units_and_sized_in_them(unit, row, sign):
    values = series("level", 2)[0]
    values[row] += 15 * sign
    (fault,) = find_faults(unit * values[:, None], None)
    assert (fault.kind, fault.rows.tolist()) == ("outlier", [row])
    assert (fault.found - fault.expected) / unit == pytest.approx(15 * sign, abs=4)


def test_a_patch_is_outliers_and_a_late_shift_is_a_shift():
    values = series("level", 3)[0]
    values[40:42] += 20
    values[-3:] -= 20
    assert found(values) == [("outlier", [40]), ("outlier", [41]), ("level-shift", [T - 3])]


def test_a_long_series_is_examined_throughout_and_across_its_gaps():
    values = np.random.default_rng(0).normal(size=1500)
    values[[100, 209, 1499]] += 12
    values[700:] += 12
    values[300:330] = np.nan
    rows = [("outlier", [100]), ("outlier", [209]), ("level-shift", [700]), ("outlier", [1499])]
    assert found(values, None) == rows


def test_real_zeros_and_steady_rates_are_no_faults():
    random = np.random.default_rng(4)
    rain = (random.exponential(3, T) * (random.random(T) < 0.45)).round(1)
    closed = np.where(np.arange(T) % 7 > 4, 0, series("level", 4)[0])
    epidemic = random.poisson(80 * np.exp(-(((np.arange(T) - 50) / 9) ** 2))).astype(float)
    rate = np.repeat([2.5, 2.75, 3.25, 3.0, 2.0, 1.5], 20)
    assert [found(each) for each in (rain, closed, epidemic, rate)] == [[]] * 4
    assert stray_zeros(rain, DAYS) == np.mean(rain == 0) and not stray_zeros(closed, DAYS)


def test_zeros_far_from_the_other_values_are_a_code():
    values = series("level", 5)[0]
    values[[10, 11, 64]] = 0
    assert found(values) == [("gap-code", [10, 11, 64])]


@pytest.mark.parametrize("transform", ["none", "log", "log-returns"])
def test_what_is_mended_stays_a_step(transform):
    values = series("price", 6)[0]
    values[30], values[50:60] = 1.25 * values[30], values[49]
    made = Readings.of(values[:, None], DAYS, None).observations(transform, False, MENDS)
    lead = transform == "log-returns"
    gaps = {30, *range(50, 60)} | ({31, 60} if lead else set())
    assert np.array_equal(made.dates, DAYS[lead:])
    assert {*(np.flatnonzero(np.isnan(made)) + lead).tolist()} == gaps
    assert type(made[1:]) is type(made + 1) is np.ndarray


def test_a_ceiling_and_a_rate_that_pauses_are_not_stale():
    share = np.minimum(np.linspace(60, 108, T) + np.random.default_rng(0).normal(size=T), 100)
    random = np.random.default_rng(1)
    rate = 3 + 0.25 * np.cumsum(random.choice([-1, 0, 0, 1, 2], T))
    assert found(share.round(1)) == found(rate) == []
