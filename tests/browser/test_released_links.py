"""Every URL key of every release still means what it did."""

import pytest

from tests.release import record

pytestmark = pytest.mark.slow

#: Each link once, as the first release that had it showed it.
LINKS = {link: then for each in record.records()[::-1] for link, then in each["links"].items()}


@pytest.mark.parametrize(
    ("link", "then"),
    list(LINKS.items()),
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_released_link_shows_the_same(link, then, page, server):
    now = record.link_shows(page, server.url, link)
    assert now["figures"][: len(then["figures"])] == then["figures"]
    assert then["keys"].items() <= now["keys"].items()
