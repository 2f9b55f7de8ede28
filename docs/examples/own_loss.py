"""Forward training under Huber's loss, in place of the paper's squared error.

Where log f is far from quadratic, a few particles with large residuals steer a least-squares fit.
Huber's loss grows only linearly beyond a threshold, so they count for less. It is minimised by
iteratively reweighted least squares.

    twistlab run --method own_loss.py
    twistlab serve --method own_loss.py
    python own_loss.py
"""

import numpy as np

from twistlab.engine import (
    Algorithm,
    Method,
    Nonlinear,
    check_unbiased,
    forward,
    least_squares,
    simulate,
)

THRESHOLD = 0.5  # the residual of log φ beyond which the loss is linear
ROUNDS = 3


def huber_fit(cloud, target, previous):
    """Minimise the sum of weight × Huber(log φ(x) − log f(x)) over the training particles."""
    x, log_f = cloud.particles, cloud.log_target
    twist = least_squares(x, log_f, cloud.weights)
    for _ in range(ROUNDS):
        if twist is None:  # there was no finite solution, so the previous twist stays
            break
        residuals = np.abs(twist(x) - log_f)
        damping = THRESHOLD / np.maximum(residuals, THRESHOLD)
        twist = least_squares(x, log_f, cloud.weights * damping)
    return twist


ALGORITHM = Algorithm(
    "huber",
    forward(huber_fit),
    summary="Forward training that fits each twist under Huber's loss.",
    source="The paper's Algorithm 3, with the loss of Huber (1964).",
)

if __name__ == "__main__":
    model = Nonlinear(sigma_y=0.5)
    y = simulate(model, 8, seed=1).observations
    print(check_unbiased(model, y, Method(ALGORITHM, iterations=2, particles=64), replicates=400))
