import param
import pytest
from hypothesis import given, strategies as st

from twistlab.app.workspace.settings import Settings, keys_of, link, read_query, write_query
from twistlab.engine import Volatility


class Keys(Settings):
    count = param.Integer(4, bounds=(1, 10))
    share = param.Number(None, bounds=(0, 1), inclusive_bounds=(False, True))
    on = param.Boolean(True)
    kind = param.Selector(objects=["a", "b"])
    kinds = param.ListSelector(["a"], objects=["a", "b"])


KEYS = keys_of(Keys)


@pytest.mark.parametrize(
    ("key", "text", "reason"),
    [
        ("count", "999", "a whole number, at least 1 and at most 10"),
        ("count", "²", "a whole number"),
        ("count", "2.5", "a whole number"),
        ("share", "0", "above 0"),
        ("share", "nan", "a number"),
        ("on", "what?", "1 or 0"),
        ("kinds", "a,c", "The choices are: a, b"),
    ],
)
def test_a_bad_value_is_named_and_costs_no_other_key(key, text, reason):
    values, problems = read_query({key: text, "kind": "b"}, KEYS)
    assert values == {"kind": "b"}
    assert len(problems) == 1 and f"{key}={text}" in problems[0] and reason in problems[0]


@given(st.dictionaries(st.sampled_from(list(KEYS)), st.text() | st.floats().map(str)))
def test_any_text_is_either_a_valid_value_or_a_message(query):
    values, problems = read_query(query, KEYS)
    assert len(values) + len(problems) == len(query)
    Keys(**values)


@given(st.floats(-0.999, 0.999), st.tuples(st.floats(-1e300, 1e300), st.floats(-9, 9)))
def test_numbers_survive_the_url_exactly(alpha, levels):
    values, keys = {"alpha": alpha, "m": levels}, keys_of(Volatility)
    read, problems = read_query(write_query(values, {"alpha": 0.9, "m": None}), keys)
    assert not problems and {"alpha": 0.9} | read == values


def test_links_leave_out_nothing_and_queries_leave_out_defaults():
    assert link("/", {"kinds": ["a", "b"], "on": True}) == "/?kinds=a,b&on=1"
    assert Keys(on=False).query() == {"on": "0"}
