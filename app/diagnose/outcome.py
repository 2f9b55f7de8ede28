"""A diagnosis together with the data it is about."""

from dataclasses import dataclass

from twistlab.app.diagnose.python_code import Source, python_code
from twistlab.app.tables import Dataset
from twistlab.engine.arrays import Array
from twistlab.engine.diagnosis import Diagnosis


@dataclass(frozen=True, eq=False)
class Outcome:
    dataset: Dataset
    diagnosis: Diagnosis
    source: Source
    model_spec: str | None = None  # as given to --model

    @property
    def values(self) -> Array:
        """The observations of the steps examined."""
        steps = self.diagnosis.steps
        return self.dataset.values[steps.start - 1 : steps.stop - 1]

    @property
    def code(self) -> str:
        """Empty while there is no recommendation."""
        advice = self.diagnosis.recommendation
        if advice is None:
            return ""
        return python_code(self.diagnosis.model, self.model_spec, self.source, advice.trial)

    @property
    def suspect(self) -> int:
        """The series that the worst finding names, else the first."""
        named = [name for finding in self.diagnosis.findings for name in finding.series]
        return self.dataset.columns.index(named[0]) if named else 0
