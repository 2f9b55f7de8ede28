"""The Python that reproduces the scoreboard."""

from dataclasses import fields
from inspect import isfunction
from pathlib import Path
from typing import Any

from twistlab.app.explore.settings import SIMULATED, Settings
from twistlab.engine import MODELS, Method, Model


def python_code(settings: Settings) -> str:
    model_class = settings.models[settings.model]
    names, imports = ["Method", "run"], ["from twistlab.engine.exact import exact_log_z"]
    loading = []
    if model_class in MODELS.values():
        names.append(model_class.__name__)
    else:
        imports.append("from twistlab.app.model_loading import load_model_class")
        name = model_class.__name__
        loading = [f"{name} = load_model_class({f'{_file_name(model_class)}:{name}'!r})"]

    if settings.preset == SIMULATED:
        names.append("simulate")
        source = _model(model_class, settings.data_parameters) if settings.frozen else "model"
        data = f"simulate({source}, {settings.T}, seed={settings.data_seed}).observations"
    else:
        imports.append("from twistlab.app.datasets import PRESETS")
        data = f'PRESETS["{settings.preset}"].load().values'
    imports.append(f"from twistlab.engine import {', '.join(sorted(names))}")
    return "\n".join(
        [
            "import numpy as np",
            *sorted(imports),
            "",
            *loading,
            f"model = {_model(model_class, settings.parameters)}",
            f"y = {data}",
            "methods = [",
            *(f"    {_method(settings.method(name))}," for name in settings.methods),
            "]",
            "",
            'print("exact log Z:", exact_log_z(model, y))',
            "for method in methods:",
            f"    result = run(model, y, method, replicates={settings.replicates}, "
            f"seed={settings.seed})",
            "    log_z = result.log_z[np.isfinite(result.log_z)]",
            "    mean = log_z.mean() if len(log_z) else np.nan",
            "    sd = log_z.std(ddof=1) if len(log_z) > 1 else np.nan",
            '    print(f"{method.name}: mean {mean:.4f}, sd {sd:.2g}, {len(log_z)} finite runs")',
            "",
        ]
    )


def _file_name(model_class: type[Model]) -> str:
    """Without its folder, which is no business of a visitor's."""
    functions = filter(isfunction, vars(model_class).values())
    own = (each.__globals__ for each in functions if each.__module__ == model_class.__module__)
    return Path(next(own, {}).get("__file__", "your_model.py")).name


def _model(model_class: type[Model], values: dict[str, Any]) -> str:
    return f"{model_class.__name__}({', '.join(f'{k}={v!r}' for k, v in values.items())})"


def _method(method: Method) -> str:
    always = {"particles"} if method.name == "bootstrap" else {"particles", "iterations"}
    options = [
        f"{field.name}={getattr(method, field.name)!r}"
        for field in fields(method)[1:]
        if field.name in always or getattr(method, field.name) != field.default
    ]
    return f'Method("{method.name}", {", ".join(options)})'
