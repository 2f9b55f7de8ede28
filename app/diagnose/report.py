"""One HTML file that holds a whole diagnosis and opens offline."""

from html import escape
from importlib.metadata import version
from importlib.resources import files

from bokeh.embed import components
from bokeh.layouts import column
from bokeh.resources import Resources

from twistlab.app.diagnose import markup
from twistlab.app.diagnose.outcome import Outcome
from twistlab.app.diagnose.timeline import Timeline, caption


def report_html(outcome: Outcome) -> str:
    dataset, diagnosis = outcome.dataset, outcome.diagnosis
    timeline = Timeline(sizing_mode="stretch_width", frame_height=110)
    timeline.draw(outcome, outcome.suspect)
    script, plots = components(column(*timeline.figures, sizing_mode="stretch_width"))
    # Not `render_js`, which also links whatever scripts Panel has registered in this process.
    library = "\n".join(Resources(mode="inline", components=["bokeh"]).js_raw)
    styles = "".join(
        (files(package) / name).read_text(encoding="utf-8")
        for package, name in (
            ("twistlab.assets", "page.css"),
            ("twistlab.app.diagnose", "sheet.css"),
            ("twistlab.app.diagnose", "report.css"),
        )
    )
    facts = [
        f"{dataset.name}: {len(dataset.values):,} steps of {', '.join(dataset.columns)}.",
        outcome.model_text,
        f"Seed {diagnosis.trial.seed}, twistlab {version('twistlab')}.",
    ]
    sections = {
        "Findings, worst first": markup.findings(outcome),
        outcome.timeline_title: markup.paragraphs([caption(outcome, outcome.suspect)])
        + plots
        + markup.worst_steps(outcome),
        "What to run": markup.recommendation(outcome),
        "Data and model": markup.paragraphs(facts, "") + markup.paragraphs(dataset.notes),
    }
    body = "".join(f"<section><h2>{title}</h2>{html}</section>" for title, html in sections.items())
    title = escape(f"Diagnosis of {dataset.name}")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{title}</title><link rel="icon" href="data:,"><style>{styles}</style></head>'
        f"<body><header>{title}</header>{markup.verdict(diagnosis)}{body}\n"
        f"<script>{library}</script>{script}</body></html>\n"
    )
