import gc
import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import bias_in_standard_errors, nonlinear_case, small
from twistlab.engine import (
    METHODS,
    Binomial,
    Growth,
    InputError,
    Linear,
    Method,
    Nonlinear,
    OnlineFilter,
    Structural,
    Twists,
    exact_log_z,
    run,
    simulate,
)
from twistlab.engine.exact import kalman
from twistlab.engine.twisting.quadratic import Quadratic

STREAMING = [name for name in METHODS if Method(name).algorithm.stream]


def fed(model, y, method, seed=0):
    stream = OnlineFilter(model, method, seed=seed)
    for value in y:
        stream.feed(value)
    return stream


@pytest.mark.parametrize("name", STREAMING)
def test_a_stream_ends_where_run_does_however_often_it_is_read(name):
    model, y, _ = nonlinear_case("easy")
    method = Method(name, 3, 128)
    stream = OnlineFilter(model, method, seed=5)
    for value in y[:30]:
        stream.feed(value)
        stream.estimate()
    whole = run(model, y[:30], method, seed=5)
    assert stream.finish() == pytest.approx(whole.log_z[0], abs=1e-9)
    assert stream.twists.centre == pytest.approx(whole.twists.centre[:, -3:])
    assert stream.estimate().log_likelihood == stream.finish()


@pytest.mark.parametrize("length", [2, 6])
@pytest.mark.parametrize("name", STREAMING)
def test_the_running_estimates_have_eta_divided_out(name, length):
    model = Linear(sigma_y=1.0)
    y = simulate(model, length, seed=1).observations
    exact = kalman(model, y)
    readings = [fed(model, y, Method(name, 3, 256), seed).estimate() for seed in range(60)]
    log_z = np.array([reading.log_likelihood for reading in readings])
    assert bias_in_standard_errors(log_z, exact.log_z) < 4
    for estimates, wanted in (
        ([reading.mean[0] for reading in readings], exact.filtering.mean[-1, 0]),
        ([reading.sd[0] for reading in readings], exact.filtering.sd[-1, 0]),
    ):
        assert abs(np.mean(estimates) - wanted) < 4 * np.std(estimates) / np.sqrt(60)


@pytest.mark.parametrize("name", STREAMING)
def test_a_stream_holds_no_more_twists_as_it_grows(name):
    def twists_alive():
        return sum(type(each) is Quadratic for each in gc.get_objects())

    gc.collect()
    stream = fed(Linear(), np.zeros(20), small(name))
    early = twists_alive()
    for _ in range(200):
        stream.feed(0.0)
    assert twists_alive() <= early


def test_a_bad_observation_is_named_and_leaves_the_stream_as_it_was():
    stream = fed(Binomial(), [3, 4], small("online"))
    with pytest.raises(InputError, match="Observation 3: the count 51"):
        stream.feed(51)
    stream.feed(5)
    assert stream.finish() == fed(Binomial(), [3, 4, 5], small("online")).finish()
    with pytest.raises(InputError, match="finished"):
        stream.feed(1)


@pytest.mark.parametrize("name", STREAMING)
def test_a_stream_that_diverges_says_where(name):
    stream = fed(Linear(), [0, 0, 0, 1e200, 0], small(name))
    assert np.isnan(stream.finish())
    assert stream.failure.time == 4


def test_the_guard_keeps_a_stream_that_online_training_loses():
    model, y = Nonlinear(alpha=0.995, sigma_x=0.39, sigma_y=0.07), np.exp([13.0, 13.4, 14.9, 14.5])
    exact = exact_log_z(model, y)
    assert not abs(fed(model, y, Method("online", 4, 256)).finish() - exact) < 1
    guarded = fed(model, y, Method("guarded-online", 4, 256))
    assert guarded.finish() == pytest.approx(exact, abs=0.01) and not guarded.warnings


def test_a_stream_warns_of_a_collapse():
    stream = fed(Linear(sigma_y=1e-4), np.arange(8.0), small("fast-online", iterations=1))
    collapse, uncertain = stream.warnings
    assert (collapse.times, uncertain.kind) == ((1, 2, 3), "uncertain") and "5 more" in collapse


SAVED = {
    "two peaks": (Growth(), {}),
    "three series": (Linear(dimension=3), {"ess_threshold": 0.5}),
    "covariates": (Structural(slope=True, beta=1.0).given(np.sin(np.arange(12))), {}),
}


@pytest.mark.parametrize("kind", SAVED)
@pytest.mark.parametrize("name", STREAMING)
def test_a_stream_saved_at_every_step_goes_on_as_if_it_never_stopped(name, kind, tmp_path):
    model, settings = SAVED[kind]
    y, method = simulate(model, 12).observations, Method(name, 3, 64, **settings)
    straight, stream = fed(model, y, method, 7), OnlineFilter(model, method, seed=7)
    for value in [*y, None]:
        stream.save(tmp_path / "stream")
        stream = OnlineFilter.load(tmp_path / "stream", model)
        if value is not None:
            stream.feed(value)
    assert stream.estimate().particles == pytest.approx(straight.estimate().particles, abs=1e-9)
    assert stream.finish() == pytest.approx(straight.finish(), abs=1e-9)
    stream.save(tmp_path / "stream")
    assert (
        OnlineFilter.load(tmp_path / "stream", model).estimate().log_likelihood == stream.finish()
    )


def test_a_stream_of_format_1_goes_on():
    """It was saved after the first six of these, by `online`, whose numbers never change."""
    y = np.sin(np.arange(10.0))
    stream = OnlineFilter.load(Path(__file__).with_name("stream-format-1.npz"), Linear())
    for value in y[6:]:
        stream.feed(value)
    assert stream.finish() == pytest.approx(run(Linear(), y, small("online")).log_z[0], abs=1e-9)


def test_what_is_not_this_models_stream_is_refused(tmp_path):
    path = tmp_path / "stream.npz"
    fed(Linear(), [0.1, 0.2, 0.3], small("online")).save(path)
    with pytest.raises(
        InputError, match=r"a stream of Linear\(alpha=0.9.*not of Linear\(alpha=0.5"
    ):
        OnlineFilter.load(path, Linear(alpha=0.5))
    with pytest.raises(InputError, match="not a file of twists"):
        Twists.load(path)
    stored = dict(np.load(path))
    header = json.loads(str(stored["header"])) | {"revision": 0}
    np.savez(path, **stored | {"header": json.dumps(header)})
    assert OnlineFilter.load(path, Linear()).warnings[-1].kind == "method-changed"
    for change, message in (({"version": 2}, "upgrade"), ({"particles_0": [1.0]}, "damaged")):
        np.savez(path, **stored | change)
        with pytest.raises(InputError, match=message):
            OnlineFilter.load(path, Linear())
