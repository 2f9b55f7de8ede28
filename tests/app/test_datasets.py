import numpy as np
import pytest

from twistlab.app.datasets import PRESETS
from twistlab.engine.models import MODELS

SHAPES = dict.fromkeys(["easy", "hard", "flat", "extreme", "nile"], (100, 1))
SHAPES |= {"ecb": (102, 8), "ecb-without-hkd": (102, 7)}


@pytest.mark.parametrize("key", SHAPES)
def test_presets_load_whole_and_suit_their_model(key):
    preset = PRESETS[key]
    data = preset.load()
    assert data.values.shape == SHAPES[key]
    assert np.isfinite(data.values).all()
    assert data.notes == ()
    assert set(preset.parameters) <= set(MODELS[preset.model].param)


def test_the_nile_preset_has_the_published_likelihood():
    preset = PRESETS["nile"]
    data, values = preset.load(), preset.parameters
    mean, variance, log_z = values["initial_mean"], values["initial_sd"] ** 2, 0.0
    for (y,) in data.values:
        spread = variance + values["sigma_y"] ** 2
        log_z -= (np.log(2 * np.pi * spread) + (y - mean) ** 2 / spread) / 2
        mean += variance / spread * (y - mean)
        variance += values["sigma_x"] ** 2 - variance**2 / spread
    assert log_z == pytest.approx(-641.585578, abs=1e-6)
    assert data.label(29) == "t = 29 (1899)"


def test_the_hong_kong_dollar_is_the_pegged_one():
    data = PRESETS["ecb"].load()
    spreads = dict(zip(data.columns, data.values.std(axis=0), strict=True))
    assert 10 * spreads.pop("HKD") < min(spreads.values())
    assert PRESETS["ecb-without-hkd"].load().columns == tuple(spreads)
