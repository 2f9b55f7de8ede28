import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from twistlab.app.cli import main
from twistlab.app.experiments import open_chains, open_study, run_chains, run_study
from twistlab.engine import InputError, Linear, Method, pmmh, simulate
from twistlab.engine.inference import sampling
from twistlab.engine.methods import registry
from twistlab.engine.models import Uniform

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1"
Y = simulate(Linear(), 8).observations
METHOD = Method("forward", 1, 16)
SMALL = {"steps": 45, "warmup": 0, "infer": ["alpha"], "priors": {"alpha": Uniform(0, 1)}}


def test_a_study_is_the_commands_own(tmp_path):
    study = run_study(datasets=2, replicates=2, methods="forward", settings=METHOD, workers=1)
    words = "study --datasets 2 --replicates 2 --method forward -L 1 -N 16 --workers 1 --out"
    assert main([*words.split(), str(tmp_path)]) == 0
    assert study.to_dataframe().equals(open_study(tmp_path).to_dataframe())
    assert len(repr(study)) < 600 and "forward" in study._repr_html_()


@pytest.mark.parametrize("changed", [False, True])
def test_interrupted_chains_resume_and_say_if_their_method_has_changed(
    changed, tmp_path, monkeypatch, capsys
):
    def first_stretch_only(sampler, chain, steps, before, turn, advance=sampling._advance):
        if before is not None:
            raise KeyboardInterrupt
        return advance(sampler, chain, steps, before, turn)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sampling, "_advance", first_stretch_only)
        run_chains(Linear(), Y, METHOD, tmp_path, workers=1, **SMALL)
    assert open_chains(tmp_path).chains["forward"].log_z.shape == (1, 20)
    manifest = json.loads((tmp_path / "settings.json").read_text())
    del manifest["revisions"]  # as the first release wrote it
    (tmp_path / "settings.json").write_text(json.dumps(manifest))
    if changed:
        newer = replace(registry.algorithms()["forward"], revision=2)
        monkeypatch.setattr(Method, "algorithm", newer)

    run = run_chains(Linear(), Y, METHOD, tmp_path, workers=1, **SMALL)
    assert ("forward has changed" in capsys.readouterr().err) == changed
    np.testing.assert_array_equal(
        run.chains["forward"].values, pmmh(Linear(), Y, METHOD, **SMALL).values
    )
    assert (
        run.to_dataframe().loc["forward", "alpha"].tolist()
        == run.chains["forward"]["alpha"][0].tolist()
    )


def test_the_first_releases_folders_open_and_others_are_refused(tmp_path):
    assert open_study(FORMAT_1 / "study").iterations == 2
    assert repr(open_chains(FORMAT_1 / "pmmh")).startswith("PmmhRun: 2 chains of 20 steps")
    shutil.copy(FORMAT_1 / "study" / "settings.json", tmp_path)
    with pytest.raises(InputError, match=r"Cannot read .*chain\.csv"):
        open_chains(tmp_path)


def test_methods_that_differ_in_any_setting_each_get_their_chains():
    methods = [Method("bootstrap", particles=8), Method("bootstrap", particles=16), METHOD]
    methods += [replace(METHOD, iterations=2), replace(METHOD, tempering=False)]
    run = run_chains(Linear(), Y, methods, workers=1, **SMALL | {"steps": 4})
    assert list(run.methods.values()) == methods
    assert list(run.chains)[:2] == ["bootstrap-N8", "bootstrap-N16"]
    assert run.summary().loc[("forward-L2", "alpha"), "mean"] == pytest.approx(
        run.chains["forward-L2"]["alpha"].mean()
    )


NOISE = {"scale": 1.0}


class Scaled(Linear):
    def transition_covariance(self):
        return NOISE["scale"]


def test_a_folder_refuses_a_model_whose_global_has_changed(tmp_path, monkeypatch, capsys):
    def again():
        run_chains(Scaled(), Y, METHOD, tmp_path, workers=1, **SMALL | {"steps": 4})

    again()
    again()
    assert "already complete" in capsys.readouterr().err
    with monkeypatch.context() as patch, pytest.raises(InputError, match="model code is"):
        patch.setitem(NOISE, "scale", 9.0)
        again()
    manifest = json.loads((tmp_path / "settings.json").read_text()) | {"twistlab": "0.1.0"}
    del manifest["settings"]["model code"]  # as the first release wrote it
    (tmp_path / "settings.json").write_text(json.dumps(manifest))
    again()
    assert "already complete" in capsys.readouterr().err
