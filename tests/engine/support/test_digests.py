from hashlib import sha256

import numpy as np
import pytest

from twistlab.engine import Linear, Method, Structural
from twistlab.engine.support.digests import digest

SOURCE = """
from twistlab.engine import Linear
RATE = 1.0
def helper(x): return x + 1
class Own(Linear):
    scale = 2
    def transition_mean(self, x, t): return self.scale * RATE * helper(x)
"""


def model_of(source):
    exec(source, names := {"__name__": "own"})
    return names["Own"]()


def test_bytes_have_the_digest_that_stored_files_hold():
    assert digest(b"ab") == sha256(b"ab").hexdigest()


@pytest.mark.parametrize(
    "edit", [("1.0", "1.5"), ("x + 1", "x - 1"), ("= 2", "= 3"), ("E *", "E +")]
)
def test_an_edit_to_anything_that_a_model_uses_changes_it(edit):
    edited = model_of(SOURCE.replace(*edit))
    assert digest(model_of(SOURCE)) == digest(model_of(f"# moved\n{SOURCE}")) != digest(edited)


def test_different_contents_differ():
    y = np.arange(4.0)
    given = [Structural().given({"a": each}) for each in (y, y + 1)]
    contents = [
        y,
        y.reshape(2, 2),
        y[::-1],
        [1, [2]],
        [[1], 2],
        "1",
        1,
        Method(),
        Method(particles=9),
    ]
    contents += [Linear(), Linear(alpha=np.nextafter(Linear().alpha, 0)), *given]
    assert len(set(map(digest, contents))) == len(contents)
