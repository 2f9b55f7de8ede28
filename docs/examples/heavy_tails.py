"""An autoregression seen through Student-t noise, which outliers do not surprise."""

import numpy as np
from scipy import stats
from scipy.special import gammaln

from twistlab.engine.models import Model, Real

POSITIVE = {"bounds": (0, None), "inclusive_bounds": (False, True)}


class HeavyTails(Model):
    alpha = Real(0.9, bounds=(-1, 1), inclusive_bounds=(False, False), label="α")
    sigma_x = Real(1.0, softbounds=(0.01, 2), label="σ_x", data_units=True, **POSITIVE)
    scale = Real(1.0, softbounds=(0.01, 2), label="scale", data_units=True, **POSITIVE)
    nu = Real(4.0, bounds=(1, 100), label="ν", doc="Degrees of freedom: fewer is heavier.")

    def initial(self):
        return 0.0, self.sigma_x**2 / (1 - self.alpha**2)

    def transition_mean(self, x, t):
        return self.alpha * x

    def transition_covariance(self):
        return self.sigma_x**2

    def log_emission(self, x, y, t):
        nu, z = self.nu, (y - x) / self.scale
        constant = (
            gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.sqrt(nu * np.pi) * self.scale)
        )
        return constant - (nu + 1) / 2 * np.log1p(z * z / nu)

    # Optional. With it the model can simulate data, and the diagnosis can check its residuals.
    def emission_distribution(self, x, t):
        return stats.t(self.nu, loc=x, scale=self.scale)
