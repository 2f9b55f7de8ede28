import os
import sys

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_methods_left_loaded():
    yield
    if registry := sys.modules.get("twistlab.engine.methods.registry"):
        registry._registered.clear()
