"""The table of pages."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Page:
    path: str
    title: str
    module: str  # has `build(context) -> Screen`; imported at the first visit


PAGES = (
    Page("/", "Explore", "twistlab.app.explore.page"),
    Page("/diagnose", "Diagnose", "twistlab.app.diagnose.page"),
    Page("/study", "Study", "twistlab.app.study.page"),
    Page("/inference", "Inference", "twistlab.app.inference.page"),
    Page("/teach", "Teach", "twistlab.app.teach.page"),
)
