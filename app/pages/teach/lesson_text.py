"""The HTML of a lesson's step. Titles are a lecturer's plain text, and are escaped here."""

from twistlab.app.components.widgets.text import escape
from twistlab.app.pages.teach.lesson_format import Prediction
from twistlab.app.pages.teach.lessons import Library
from twistlab.app.workspace.settings import link


def lesson_link(name: str) -> str:
    return escape(link("teach", {"lesson": name}))


def step_html(library: Library, name: str, number: int, answer: int | None) -> str:
    lesson = library.lessons[name]
    step = lesson.steps[number - 1]
    progress = "".join(
        f'<button data-send="step {each}" aria-label="Step {each}: {escape(other.title)}" '
        f'title="{escape(other.title)}" aria-current="{"step" if each == number else "false"}">'
        "</button>"
        for each, other in enumerate(lesson.steps, 1)
    )
    question = _question_html(step.prediction, answer) if step.prediction else ""
    return (
        '<header><a class="aside" href="teach?view=glossary" target="_blank">Glossary</a>'
        f'<a href="teach">Lessons</a> › {escape(lesson.title)}'
        f'<nav class="progress" aria-label="Steps">{progress}</nav></header>'
        f'<article><h1 tabindex="-1">{escape(step.title)}</h1>{step.text}{question}</article>'
    )


def _question_html(prediction: Prediction, answer: int | None) -> str:
    choices = []
    for number, text in enumerate(prediction.choices, 1):
        if answer is None:
            choices.append(
                f'<button data-send="answer {number}" data-key="{number}">'
                f"<b>{number}</b><span>{text}</span></button>"
            )
        elif number == prediction.right:
            choices.append(
                f'<div class="right"><b aria-label="Right">✓</b><span>{text}</span></div>'
            )
        elif number == answer:
            choices.append(
                f'<div class="wrong"><b aria-label="Wrong">✗</b><span>{text}</span></div>'
            )
    asked = (
        f'<section class="predict"><h2>Predict</h2><p>{prediction.question}</p>'
        f'<div class="choices">{"".join(choices)}</div></section>'
    )
    if answer is None:
        return asked
    return f'{asked}<section class="explanation" tabindex="-1">{prediction.explanation}</section>'


def footer_html(library: Library, name: str, number: int, answer: int | None) -> str:
    steps, names = library.lessons[name].steps, list(library.lessons)
    asks = steps[number - 1].prediction is not None
    back = f'data-send="step {number - 1}"' if number > 1 else "disabled"
    if asks and answer is not None:
        back = 'data-send="again"'
    onward = 'class="primary" data-key="PageDown" title="Page Down"'
    if asks and answer is None:
        forward = (
            '<button data-key="PageDown" title="Page Down" data-send="answer 0">Show me</button>'
        )
    elif number < len(steps):
        forward = f'<button {onward} data-send="step {number + 1}">Next</button>'
    elif name != names[-1]:
        forward = f'<a {onward} href="{lesson_link(names[names.index(name) + 1])}">Next lesson</a>'
    else:
        forward = f'<a {onward} href="teach">Finish</a>'
    return (
        f'<footer><button data-key="PageUp" title="Page Up" {back}>Back</button>'
        f"<span>Step {number} of {len(steps)}</span>{forward}</footer>"
    )
