"""Pack a preset's posterior into assets/, with its states, once `paper_variances.py` has run.

python benchmarks/store_posterior.py paper-d8 FOLDER
"""

import gzip
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from twistlab.app.experiments import open_posterior
from twistlab.app.experiments.chains.presets import COMPARISONS
from twistlab.app.experiments.posterior import files, stored
from twistlab.engine import Volatility
from twistlab.engine.states.bands import Bands


def main(preset, folder):
    target = Path(__file__).parents[1] / "assets" / "posterior" / preset
    target.mkdir(parents=True, exist_ok=True)
    for name in ("settings.json", files.ABOUT, stored.VARIANCES):
        shutil.copyfile(Path(folder, name), target / name)
    posterior = open_posterior(folder)
    short = replace(posterior, values=posterior.values.round(5), log_z=posterior.log_z.round(3))
    packed = gzip.compress(files.draws_text(short).encode(), mtime=0)
    (target / f"{files.DRAWS}.gz").write_bytes(packed)
    states = posterior.states(Volatility(), COMPARISONS[preset].load(), draws=16)
    arrays = {n: getattr(states, n) for n in ("observations", "original", "dates", *stored.WORDS)}
    for name, bands in vars(states).items():
        if isinstance(bands, Bands):
            arrays[name] = np.stack([bands.mean, bands.sd, *bands.quantiles], dtype=np.float32)
    np.savez_compressed(target / stored.STATES, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
