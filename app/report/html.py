"""One HTML file that holds a whole diagnosis and opens offline."""

from html import escape
from importlib.metadata import version

from bokeh.layouts import column

from twistlab.app.plots.diagnosis import suspect, timeline
from twistlab.app.plots.drawing import embedded
from twistlab.app.plots.hidden_states import state_rows
from twistlab.app.plots.house_style import stacked
from twistlab.app.report import markup
from twistlab.app.report.report import Report, caption
from twistlab.app.style import web_source


def report_html(report: Report) -> str:
    dataset, diagnosis = report.dataset, report.diagnosis
    plots = embedded(
        column(*stacked(timeline(diagnosis), (130, 130, 160)), sizing_mode="stretch_width")
    )
    styles = web_source("page.css", "sheet.css", "report.css")
    facts = [report.model_text] * (diagnosis.fit is not None) + [*dataset.notes]
    facts.append(f"Seed {diagnosis.trial.seed}, twistlab {version('twistlab')}.")
    sections = {
        "Findings, worst first": markup.findings(report),
        report.timeline_title: markup.paragraphs([caption(suspect(diagnosis))])
        + plots
        + markup.worst_steps(report),
        "Hidden states": _states(report),
        "What to run": markup.recommendation(report),
        "Models tried": markup.ranking(diagnosis.ranking) if diagnosis.ranking else "",
        "Data and model": markup.model(report) + markup.paragraphs(facts),
    }
    sections = {title: html for title, html in sections.items() if html}
    body = "".join(f"<section><h2>{title}</h2>{html}</section>" for title, html in sections.items())
    title = escape(f"Diagnosis of {dataset.name}")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>{title}</title><link rel="icon" href="data:,"><style>{styles}</style></head>'
        f"<body><header>{title}</header>{markup.verdict(diagnosis)}{body}</body></html>\n"
    )


def _states(report: Report) -> str:
    if report.states is None:
        return ""
    rows = state_rows(report.states, suspect(report.diagnosis))
    notes = [f"By {report.states.computed_by}.", *report.states.notes]
    return embedded(column(*rows, sizing_mode="stretch_width"), first=False) + markup.paragraphs(
        notes
    )
