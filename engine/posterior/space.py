"""The parameters' space, with the shortcuts that many proposals need."""

import math

import numpy as np

from twistlab.engine.arrays import Array
from twistlab.engine.errors import InputError
from twistlab.engine.inference import space
from twistlab.engine.models import Model


class ParameterSpace(space.ParameterSpace):
    def log_prior(self, free: Array) -> float:
        """Jacobian included. It knows nothing of values that only the model refuses."""
        values, log_prior = self.layout.constrain(free), 0.0
        for block in self.layout.blocks:
            own, prior = values[block.place], self.priors[block.name]
            if not block.support.contains(own):  # rounded onto an end
                return -math.inf
            with np.errstate(all="ignore"):
                density = prior.log_density(own) + block.support.log_jacobian(free[block.place])
            log_prior += float(density.sum())
        return log_prior if math.isfinite(log_prior) else -math.inf

    def locate(self, free: Array, checked: bool = True) -> tuple[Model, float] | None:
        if checked:
            return super().locate(free)
        if (log_prior := self.log_prior(free)) == -math.inf:
            return None
        try:
            model = self.model.replace(**self.layout.unflatten(self.layout.constrain(free)))
            model.initial()
            model.check_observations(self.observations)
        except InputError:
            return None
        return model, log_prior
