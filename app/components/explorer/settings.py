"""Everything that decides what the explorer shows."""

from typing import Any

import param

from twistlab.app.components.explorer.limits import MAX_STEPS
from twistlab.app.workspace.code import call
from twistlab.app.workspace.parameter_text import MethodName, MethodNames
from twistlab.app.workspace.settings import Settings, whole
from twistlab.app.workspace.workspace import SIMULATION, Workspace
from twistlab.engine import METHODS, Method
from twistlab.engine.methods import algorithms
from twistlab.engine.models import can_be_twisted

TRAINED = [name for name in METHODS if Method(name).algorithm.trains]
#: The sidebar: its headings, and the controls under each.
GROUPS = {
    "Model and data": ("preset", "model", "parameters", *SIMULATION),
    "Methods": ("methods", "L", "N", "replicates", "seed"),
    "Details": ("train_particles", "ess_threshold", "resampling", "tempering", "lineages"),
}
CURSOR = ("twist", "t", "iteration", "coordinate")


class Cursor(Settings):
    """Which part of a run is on show. Moving it runs no filter."""

    twist: Any = MethodName(default="forward", objects=TRAINED, label="Method")
    t = whole(50, 1, None, (1, 100), label="Time t", doc="The time step of the twist.")
    iteration = whole(None, 1, None, (1, 4), label="Iteration", doc="The twist's training pass.")
    coordinate = whole(1, 1, None, (1, 2), label="Coordinate", doc="The state's coordinate.")


class ExplorerSettings(Workspace, Cursor):
    offered = (*(name for names in GROUPS.values() for name in names), *CURSOR)

    T = whole(100, 1, MAX_STEPS, (10, 500))
    methods = MethodNames(["bootstrap", "forward", "backward", "guarded"], objects=[*METHODS])
    L = whole(4, 0, 20, (1, 10))
    N = whole(1024, 1, 100_000, (16, 16384))
    train_particles = whole(None, 1, 100_000, (16, 16384))
    replicates = whole(16, 1, 1024, (2, 256))
    lineages = param.Boolean(True, label="Show surviving lineages")

    def choose(self, name: str, value: Any) -> None:
        with param.parameterized.batch_call_watchers(self):
            super().choose(name, value)
            if name in ("model", "preset"):
                self.coordinate = 1

    def chosen_methods(self) -> list[Method]:
        """Without the settings that each ignores, so that its results can be reused."""
        names = [name for name in algorithms() if name in self.methods]
        if "bootstrap" in names and not can_be_twisted(self.chosen_model()):
            names = ["bootstrap"]
        return [self.chosen_method(name).normalised() for name in names]

    def python(self) -> str:
        """A script that prints the scoreboard's numbers."""
        return self.script(
            "methods = [",
            *(f"    {call(method)}," for method in self.chosen_methods()),
            "]",
            "",
            'print("exact log Z:", exact_log_z(model, y))',
            "for method in methods:",
            f"    result = run(model, y, method, replicates={self.replicates}, seed={self.seed})",
            "    log_z = result.log_z[np.isfinite(result.log_z)]",
            "    mean = log_z.mean() if len(log_z) else np.nan",
            "    sd = log_z.std(ddof=1) if len(log_z) > 1 else np.nan",
            '    print(f"{method.name}: mean {mean:.4f}, sd {sd:.2g}, {len(log_z)} finite runs")',
        )
