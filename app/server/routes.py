"""The table of pages."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Page:
    path: str
    title: str
    module: str  # has `build(context) -> Screen`; imported at the first visit
    takes_work: bool = False  # whether a link to it carries the visitor's data and model
    has_heading: bool = False  # if not, the frame gives it one for screen readers


PAGES = (
    Page("/", "Explore", "twistlab.app.pages.explore", takes_work=True),
    Page(
        "/diagnose",
        "Diagnose",
        "twistlab.app.pages.diagnose.page",
        takes_work=True,
        has_heading=True,
    ),
    Page("/study", "Study", "twistlab.app.pages.study.page"),
    Page("/inference", "Inference", "twistlab.app.pages.inference.page", takes_work=True),
    Page("/teach", "Teach", "twistlab.app.pages.teach.page", has_heading=True),
)
