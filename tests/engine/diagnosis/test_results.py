"""A diagnosis on its own: its labels, tables and summaries."""

from dataclasses import fields, replace

import numpy as np
import pytest

from twistlab.engine import InputError, Linear, Method, Note, diagnose, simulate
from twistlab.engine.diagnosis import Diagnosis

DATES = np.arange("1950", "1980", dtype="datetime64[Y]")


class Wary(Linear):
    def data_warnings(self, observations):
        return [
            "Mind t = 2 of series 1, <i>please</i>.",
            Note("Odd at {place}.", "odd", (3,), "demean", (2,)),
        ]


@pytest.fixture(scope="module")
def diagnosis():
    model = Wary(dimension=2, sigma_x=0.3, sigma_y=1.0)
    y = simulate(model, 30, 1).observations
    y[11, 1] += 9
    method = Method("bootstrap", particles=128)
    return diagnose(model, y, method, target_sd=3, names=["a", "<b>"], dates=DATES)


def test_a_models_warnings_become_notes_and_plain_text_is_left_alone(diagnosis):
    plain, placed = diagnosis.notes
    assert (plain, plain.kind, plain.times) == ("Mind t = 2 of series 1, <i>please</i>.", "", ())
    assert placed == "Odd at t = 3 (1952) of <b>."
    assert (placed.kind, placed.times, placed.cure) == ("odd", (3,), "demean")


def test_the_table_of_findings(diagnosis):
    table = diagnosis.to_dataframe()
    assert table.loc[0, ["cause", "times", "series"]].tolist() == ["outlier", (12,), ("<b>",)]
    healthy = replace(diagnosis, findings=()).to_dataframe()
    assert (len(healthy), list(healthy)) == (0, list(table))
    with pytest.raises(InputError, match="by 'finding' or by 'step'"):
        diagnosis.to_dataframe("series")


def test_the_table_of_steps(diagnosis):
    table = diagnosis.to_dataframe(by="step")
    assert table["residual[<b>]"].idxmax() == table["observed[<b>]"].idxmax() == 12
    assert table.loc[12, "date"].year == 1961
    assert table["causes"][table["causes"] != ""].to_dict() == {12: "outlier"}
    assert table["variance"].sum() == pytest.approx(diagnosis.trial.sd**2)
    assert "observed[2]" in replace(diagnosis, names=("a", "a")).to_dataframe("step")


def test_summaries_are_short_and_keep_users_text_as_text(diagnosis):
    assert repr(diagnosis).startswith(f"Diagnosis: {diagnosis.verdict}\n")
    assert len(repr(diagnosis).splitlines()) < 10
    assert repr(diagnosis.trial).startswith("Trial: 64 runs of bootstrap, N = 128: log Ẑ −")
    assert len(repr(diagnosis.recommendation).splitlines()) == 2
    html = diagnosis._repr_html_()
    assert "An outlier in &lt;b&gt; at t = 12 (1961)" in html
    assert not any(tag in html for tag in ("<b>", "<i>"))


def test_a_diagnosis_built_without_its_data_still_has_labels_and_tables(diagnosis):
    bare = Diagnosis(*(getattr(diagnosis, each.name) for each in fields(Diagnosis)[:17]))
    assert (diagnosis.label(12), bare.label(12)) == ("t = 12 (1961)", "t = 12")
    assert bare.to_dataframe("step")["observed[series 2]"].isna().all()


def test_progress_reaches_the_end(capsys):
    diagnose(Linear(), [0.0, 1.0], progress=True)
    assert capsys.readouterr().err.splitlines()[-1].startswith("Diagnosing: 100%")
