"""The outlier gate's threshold."""

import math


def chi_square_limit(probability: float, rows: int) -> float:
    """Return the value that a χ² variable stays below with this probability.

    Written out so that a node that runs a saved design does not load SciPy.
    """
    if probability >= 1:
        return math.inf
    low, high = 0.0, 200.0 + 4 * rows
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if _tail(middle / 2, rows) > 1 - probability else (low, middle)
    return high


def _tail(half: float, rows: int) -> float:
    """Return the regularised upper gamma function Q(rows/2, half), by its finite series."""
    odd = rows % 2
    orders = (index + odd / 2 for index in range(rows // 2))
    terms = (math.exp(a * math.log(half) - half - math.lgamma(a + 1)) for a in orders)
    return odd * math.erfc(math.sqrt(half)) + sum(terms)
