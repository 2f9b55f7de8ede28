"""Opening what "Save work" and `twistlab diagnose --save-work` wrote."""

from dataclasses import dataclass, field
from pathlib import Path

from twistlab.app.tables import Dataset, Table
from twistlab.app.workspace.work_file import LackingModel, WorkFile
from twistlab.engine import MODELS, Model

__all__ = ["Work", "open_work"]

_ADVICE = "Pass its class to open_work."


@dataclass(frozen=True, eq=False)
class Work:
    """Saved work. `table` is the whole file as it was read, and `data` what was chosen of it.

    `fitted` says whether the parameters of `model` were fitted to those data.
    """

    table: Table
    data: Dataset
    fitted: bool
    _model: Model | LackingModel = field(repr=False)

    @property
    def model(self) -> Model:
        """With its saved parameters. Raises `InputError` if its class was needed and not given."""
        if isinstance(self._model, LackingModel):
            raise self._model
        return self._model


def open_work(path: str | Path, model: type[Model] | None = None) -> Work:
    """The data and the model in a work file. It holds no code, and none is run.

    Args:
        path: the file.
        model: the class of your own model, if the work uses one.

    Raises:
        InputError: for a file that is damaged, too large, or of a newer version.
    """
    saved, lacking = WorkFile.at(Path(path)), None
    models = dict(MODELS) | ({} if model is None else {model.__name__: model})
    try:
        work = saved.workspace(models, _ADVICE)
    except LackingModel as error:
        work, lacking = saved.without_model().workspace(models, _ADVICE), error
    table = (saved.data or work.source()).load().table
    data = table.select(**vars(work.selection()))
    return Work(table, data, work.is_fitted(), lacking or work.chosen_model())
