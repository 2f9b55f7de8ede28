"""What programs and links can rely on, read from the installed twistlab by public means alone.

With a release installed, `python -m tests.release.record` writes its record beside this file.
"""

import contextlib
import inspect
import io
import json
import re
import tempfile
from dataclasses import fields, is_dataclass
from enum import Enum
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from twistlab import engine
from twistlab.app.cli import main
from twistlab.assets import ASSETS

HERE = Path(__file__).parent
MODULES = [
    *(f"twistlab.engine{part}" for part in ("", ".models", ".exact", ".diagnosis", ".inference")),
    *(f"twistlab.app.{part}" for part in ("cli", "tables", "datasets", "model_loading")),
    *(f"twistlab.app.{part}" for part in ("plots", "experiments", "notebook", "saved_work")),
]
PAPER = ("bootstrap", "forward", "backward", "backward-weighted", "online", "fast-online")
_ALL_METHOD_FLAGS = (
    "-L 2 -N 48 --train-particles 32 --resampling stratified --ess-threshold 0.7 --no-tempering "
    "--twist-shape diagonal --seed 3"
)
_ECB = "ECB --model volatility --columns CHF,JPY --transform log-returns --demean --from 2004"
#: Each prints JSON, or writes the table that is named last.
COMMANDS = [
    f"run --method forward {_ALL_METHOD_FLAGS} -T 12 --data-seed 2 --replicates 2 --json",
    "run --model linear --set dimension=2 --set alpha=0.5,0.7 --method backward --length 9 "
    "--iterations 1 --particles 64 --no-exact --json",
    f"run {_ECB} --to 2005-06 --read decimal=point --method online -N 64 --json",
    "run NILE --model local-level --set initial_sd=3000 --method bootstrap -N 32 --json",
    f"study --out OUT --datasets 2 --replicates 2 --method forward {_ALL_METHOD_FLAGS} "
    "--workers 1 results.csv",
    f"pmmh {_ECB} --to 2004 --out OUT --method bootstrap,forward -L 1 -N 32 --infer alpha,m "
    "--steps 6 --warmup 4 --chains 2 --seed 1 --tune-with forward --step-size 0.2 "
    "--probe-every 3 --probe-runs 2 --workers 1 chain.csv",
]
_FILTER = "L=2&N=48&train_particles=32&resampling=stratified&seed=3"
#: A link with every key of its page, and a pattern for the text that shows it has been obeyed.
LINKS = {
    f"?model=linear&alpha=0.5,0.7&dimension=2&T=12&data_seed=2&frozen=1&data.sigma_y=0.7&{_FILTER}"
    "&methods=bootstrap,backward&replicates=2&ess_threshold=0.7&tempering=0&lineages=0&t=4"
    "&iteration=1&twist=backward&coordinate=2&theme=dark&present=1": "2 replicates",
    "?preset=nile&sigma_y=100&methods=forward&N=32&L=1&replicates=2": "2 replicates",
    f"diagnose?preset=ecb&columns=CHF,JPY&transform=log-returns&demean=1&start=2004&end=2004"
    f"&sigma2=0.1&method=forward&{_FILTER}&twist_shape=full&target_sd=2": "Download report",
    "diagnose?model=local-level&T=12&data_seed=2&true_model=linear&true_alpha=0.5&N=64": (
        "Download report"
    ),
    "study?x=bootstrap&y=guarded&iteration=2&measure=rmse&map=alpha,sigma_x2&opens=diagnose": (
        "After iteration 2"
    ),
    "inference?run=paper-d7&parameter=sigma2[6]&method=forward": "Parameters, with forward",
    "teach?view=steps&method=forward&N=12&L=1&T=3&model=linear&alpha=0.5&sigma_x=0.4&sigma_y=0.3"
    "&data_seed=2&seed=3&frame=15": "log Ẑ = ",
    "teach?view=lattice&scheme=online&T=4&L=2&frame=3": "Fit 3 of 8",
    "teach?view=online&N=32&L=2&T=12&outliers=3,5&jump=4&frame=5": "is an outlier",
    "teach?view=chains&method=forward&N=12&L=2&T=6&steps=100&sigma_y=0.3&data_seed=2&seed=3"
    "&frame=10": "The chain accepted",
    "teach?view=fit&N=64&seed=3&frame=2": "The twist peaks at",
    "teach?lesson=1-collapse&step=2&answer=1": "Step 2 of",
}


def public_names():
    """Each name, and each attribute of a class, with its arguments if it can be called."""
    found = {}
    for module in map(import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = _arguments(value)
            if inspect.isclass(value) and value.__module__.startswith("twistlab"):
                found |= {f"{name}.{key}": each for key, each in _members(value).items()}
    return found


def _members(kind):
    own = (vars(base) for base in kind.__mro__ if base.__module__.startswith("twistlab"))
    names = {name for each in own for name in each if not name.startswith("_")} - {"name"}
    members = {name: _arguments(getattr(kind, name)) for name in sorted(names)}
    if issubclass(kind, engine.Model):
        members |= {name: [repr(value)] for name, value in kind().values().items()}
    return members | {field.name: None for field in (fields(kind) if is_dataclass(kind) else ())}


def _arguments(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, engine.Model | Enum)):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:
        return None
    shown = (each.replace(annotation=each.empty) for each in parameters)
    return [("named " if each.kind == each.KEYWORD_ONLY else "") + str(each) for each in shown]


def _printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main(list(words)) == 0
    return out.getvalue()


def flags():
    """Set COLUMNS wide enough that the help cuts none short."""
    commands = ("serve", "run", "diagnose", "study", "pmmh")
    pattern = r"(?<= )--?[A-Za-z][a-z-]*(?= )"
    return {name: sorted(set(re.findall(pattern, _printed(name, "--help")))) for name in commands}


def command_numbers(command):
    with tempfile.TemporaryDirectory() as out:
        places = {
            "OUT": out,
            "ECB": ASSETS / "data/ecb-rates.csv",
            "NILE": ASSETS / "data/nile.csv",
        }
        words = [str(places.get(word, word)) for word in command.split()]
        if words[-1] == "--json":
            record = json.loads(_printed(*words))
            return [*record["log_z"], record["exact_log_z"] or 0, record["observations"]]
        _printed(*words[:-1])
        table = pd.read_csv(Path(out, words[-1])).select_dtypes("number")
        if "dataset" in table:  # untempered training is chaotic, so its digits vary by processor
            table = table.query("iteration == 0")
        return table.fillna(0).sum().tolist()


def seeded_numbers():
    mild = engine.Nonlinear(alpha=0.7, sigma_y=0.5)
    models = mild, engine.Linear(dimension=2, rho=0.3), engine.Volatility(dimension=2)
    variants = {}, {"train_particles": 32, "resampling": "residual", "ess_threshold": 0.6}
    found = {}
    for model in (*models, engine.Poisson(), engine.Binomial()):
        y = engine.simulate(model, 12, seed=1).observations
        found[type(model).__name__] = y.ravel().tolist()[:4]
        y[4, 0] = float("nan")
        for name in PAPER:
            methods = [engine.Method(name, 2, 48, **variant) for variant in variants]
            results = [engine.run(model, y, each, replicates=2, seed=5) for each in methods]
            found[f"{type(model).__name__} {name}"] = [z for r in results for z in r.log_z.tolist()]
    model = engine.Nonlinear()
    y = engine.simulate(model, 12, seed=1).observations
    for name in ("online", "fast-online"):
        stream = engine.OnlineFilter(mild, engine.Method(name, 3, 48), seed=5)
        for observation in engine.simulate(mild, 12, seed=1).observations:
            stream.feed(observation)
        found[f"stream {name}"] = [stream.estimate().log_likelihood, stream.finish()]
    method = engine.Method("forward", 1, 32)
    recorded = engine.run(model, y, method, record=True, seed=5)
    found["paths"] = engine.backward_paths(recorded, 3, seed=2)[:, 5, 0].tolist()
    found["pmmh"] = engine.pmmh(model, y, method, steps=12, seed=5).values[0, -1].tolist()
    return found


def link_shows(page, site, link):
    """The address that the page settles on, and the figures of the runs that it made."""
    page.goto(site + link)
    page.get_by_text(LINKS[link]).filter(visible=True).first.wait_for()
    shown = page.locator("tbody .log_z, .banner [role=status] p, .words p").all_text_contents()
    assert not page.get_by_text("Ignored").count()
    figures = re.findall(r"\d+\.\d+", " ".join(shown))[:2]  # later ones may be guarded's
    return {"keys": dict(parse_qsl(urlsplit(page.url).query)), "figures": figures}


def _links():
    from playwright.sync_api import sync_playwright

    from tests.live_server import LiveServer, find_chromium

    with LiveServer() as server, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=find_chromium()).new_page()
        page.set_default_timeout(120_000)
        return {link: link_shows(page, server.url, link) for link in LINKS}


def records():
    return [json.loads(path.read_text(encoding="utf-8")) for path in sorted(HERE.glob("*.json"))]


if __name__ == "__main__":
    record = {
        "names": public_names(),
        "flags": flags(),
        "commands": {command: command_numbers(command) for command in COMMANDS},
        "numbers": seeded_numbers(),
        "links": _links(),
    }
    parts = (
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for part, entries in record.items()
    )
    (HERE / f"{version('twistlab')}.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")
