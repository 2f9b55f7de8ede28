"""Everything known so far about one choice of settings: what the plots draw from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from twistlab.app.explore.scene import Scene
from twistlab.app.explore.sketch import Exact, Sketch
from twistlab.engine import Result
from twistlab.engine.arrays import Array

#: A finite log Ẑ further than this from the reference counts as diverged.
FAR_OFF = 1000.0


@dataclass
class Picture:
    scene: Scene
    sketches: Mapping[str, Sketch]
    answer: Exact | str | None = None  # or why there is none; None until that is known
    replicated: dict[str, Result] = field(default_factory=dict)

    @property
    def exact(self) -> Exact | None:
        return self.answer if isinstance(self.answer, Exact) else None

    @property
    def results(self) -> dict[str, Result]:
        """Each method's replicates so far."""
        return {name: self.replicated.get(name, s.result) for name, s in self.sketches.items()}

    @property
    def best(self) -> str | None:
        """The method whose first run finished with the most even weights."""
        finished = {name: s.result for name, s in self.sketches.items() if not s.result.failures}
        if not finished:
            return None
        # Even weights can hide a run that has lost the data; its estimate is then far too low.
        highest = max(result.log_z[0] for result in finished.values())
        near = [name for name, result in finished.items() if result.log_z[0] >= highest - FAR_OFF]
        return min(near, key=lambda name: finished[name].weight_variance[0])

    @property
    def reference(self) -> float:
        """The exact log Z, or else the best method's median. NaN if there is neither."""
        if self.exact is not None:
            return self.exact.solution.log_z
        best = self.best
        return np.nan if best is None else float(np.nanmedian(self.results[best].log_z))

    def diverged(self, log_z: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.isnan(log_z) | (np.abs(log_z - self.reference) > FAR_OFF))
