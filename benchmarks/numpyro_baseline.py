"""NumPyro's NUTS on the volatility model, for `posterior_speed.py`. It does not import twistlab.

    python numpyro_baseline.py RETURNS.npy DRAWS.npz STEPS

It samples the parameters and the states' standardised steps together, under the paper's priors.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

CHAINS, WARMUP = 4, 1000


def volatility(returns):
    length, size = returns.shape
    m = numpyro.sample("m", dist.ImproperUniform(dist.constraints.real, (size,), ()))
    alpha = numpyro.sample("alpha", dist.Uniform(0, 1).expand([size]))
    sigma2 = numpyro.sample("sigma2", dist.InverseGamma(2.04, 0.208).expand([size]))
    rho = numpyro.sample("rho", dist.Uniform(-1, 1).expand([size - 1]))
    numpyro.factor("triangular", jnp.log1p(-jnp.abs(rho)).sum())
    correlation = jnp.eye(size) + jnp.diag(rho, 1) + jnp.diag(rho, -1)
    step = correlation * jnp.sqrt(jnp.outer(sigma2, sigma2))
    noise = numpyro.sample("noise", dist.Normal().expand([length, size]))
    first = jnp.linalg.cholesky(step / (1 - jnp.outer(alpha, alpha))) @ noise[0]
    steps = noise[1:] @ jnp.linalg.cholesky(step).T
    _, later = jax.lax.scan(lambda x, move: (alpha * x + move,) * 2, first, steps)
    x = m + jnp.vstack([first, later])
    numpyro.sample("y", dist.Normal(0, jnp.exp(x / 2)), obs=returns)


def main():
    numpyro.enable_x64()
    returns, steps = np.load(sys.argv[1]), int(sys.argv[3])
    ones = np.ones(returns.shape[1])
    start = {"m": np.log(returns.var(axis=0)), "alpha": 0.9 * ones, "sigma2": 0.2 * ones}
    start |= {"rho": 0.25 * ones[1:], "noise": 0 * returns}
    kernel = NUTS(volatility, init_strategy=init_to_value(values=start))
    sizes = {"num_warmup": WARMUP, "num_samples": steps, "num_chains": CHAINS}
    mcmc = MCMC(kernel, **sizes, chain_method="sequential", progress_bar=False)
    began = time.process_time()
    mcmc.run(jax.random.PRNGKey(0), returns)
    draws = {name: np.asarray(each) for name, each in mcmc.get_samples(True).items()}
    seconds = time.process_time() - began
    values = np.concatenate([draws[name] for name in ("m", "alpha", "sigma2", "rho")], axis=-1)
    divergent = np.mean(mcmc.get_extra_fields()["diverging"])
    np.savez(sys.argv[2], values=values, seconds=seconds, divergent=divergent)


if __name__ == "__main__":
    main()
