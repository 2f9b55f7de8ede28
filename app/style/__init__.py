"""The look that pages, plots and reports share: the palette, and the theme's stylesheets."""

from pathlib import Path

_APP = Path(__file__).parents[1]
_FILES = {path.name: path for kind in ("css", "js", "html") for path in _APP.rglob(f"*.{kind}")}


def web_source(*names: str) -> str:
    """These scripts or stylesheets as one text. Each lies beside its code, under a unique name."""
    return "\n".join(_FILES[name].read_text(encoding="utf-8") for name in names)
