"""How many outliers a bootstrap quantile withstands.

Salibian-Barrera, Van Aelst and Willems (2008), equations 24 and 25, in the form of their Table 1.
"""

import math

from scipy.special import betaincinv


def quantile_breakdown(n: int, p: int, tail: float, breakdown: float, *, refits: bool) -> float:
    """The share of outliers at which a share ``tail`` of the resamples break down.

    A refit breaks on as many outliers as the estimator does. A fast replicate breaks only when
    fewer than ``p`` good rows are drawn.
    """
    fatal = n - p + 1
    if refits:  # the scale explodes, or outliers and p - 1 good rows make an exact fit
        fatal = min(math.floor(n * breakdown) + 1, math.floor(n * (1 - breakdown)) - p + 2)
    # P[Binomial(n, share) >= fatal] is an incomplete beta function of the share.
    return min(breakdown, float(betaincinv(fatal, n - fatal + 1, tail))) if fatal > 0 else 0.0
