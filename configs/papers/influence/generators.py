"""The contaminated logistic samples of Amado, Bianco, Boente and Pires (2014), section 3.2."""

import numpy as np
from scipy.special import expit


def misclassified(rng: np.random.Generator, *, delta: float = 0.0):
    """Unless ``delta`` is 0, five of 100 rows have ``y = 0`` though ``x1 + x2 = 2 delta``.

    The paper says only that their ``x1`` is around 5; here it is N(5, 1).
    """
    x1, x2 = rng.standard_normal((2, 100))
    y = (rng.random(100) < expit(2 * x1 + 2 * x2)).astype(float)
    if delta:
        x1[-5:] += 5
        x2[-5:], y[-5:] = 2 * delta - x1[-5:], 0.0
    return {"y": y, "x1": x1, "x2": x2}, {"Intercept": 0.0, "x1": 2.0, "x2": 2.0}
