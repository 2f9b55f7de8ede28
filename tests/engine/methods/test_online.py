import pytest

from tests.support import COUPLED_DATA, Coupled, nonlinear_case
from twistlab.engine import Method, run
from twistlab.engine.smc.samplers import Sampler


@pytest.mark.parametrize("threshold", [None, 0.8])
@pytest.mark.parametrize("case", [nonlinear_case("easy")[:2], (Coupled(), COUPLED_DATA)])
def test_online_is_forward_in_another_order(case, threshold):
    forward, online = (
        run(*case, Method(name, 5, 128, ess_threshold=threshold), replicates=2, seed=7)
        for name in ("forward", "online")
    )
    assert online.log_z_by_iteration == pytest.approx(forward.log_z_by_iteration, abs=1e-9)
    assert online.twists.precision == pytest.approx(forward.twists.precision, rel=1e-7, abs=1e-9)
    assert online.twists.centre == pytest.approx(forward.twists.centre, abs=1e-9)


def test_fast_online_draws_half_as_many_particles(monkeypatch):
    drawn, sound = [], Sampler.noise

    def counted(self, dimension):
        drawn.append(len(self.streams.generators) * self.count)
        return sound(self, dimension)

    monkeypatch.setattr(Sampler, "noise", counted)
    model, y, _ = nonlinear_case("easy")
    run(model, y, Method("forward", 4, 64))
    assert sum(drawn) == 2 * 4 * 100 * 64
    drawn.clear()
    run(model, y, Method("fast-online", 4, 64))
    assert sum(drawn) == pytest.approx(4 * 100 * 64, rel=0.02)
