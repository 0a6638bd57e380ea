"""x = b + β P x by the stabilised biconjugate gradient method (van der Vorst, 1992), which needs only products."""

from collections.abc import Callable

import numpy as np

from pldp.base.arrays import Floats


def _dot(a: Floats, b: Floats) -> np.float64:
    return np.float64(np.einsum("i,i", a, b))  # BLAS would start threads of its own.


def by_krylov(product: Callable[[Floats], Floats], constant: Floats, tolerance: float, most: int) -> Floats:
    """x = constant + product(x), with so many products at most. It may break down, so the best iterate is returned."""
    x = np.zeros(len(constant))
    residual = constant
    direction = constant
    least = np.abs(constant).max()
    best = constant
    shadow = constant + np.abs(constant).mean()
    with np.errstate(all="ignore"):
        rho = _dot(shadow, residual)
        for _ in range(most // 2):
            image = direction - product(direction)
            alpha = rho / _dot(shadow, image)
            half = residual - alpha * image
            turned = half - product(half)
            omega = _dot(turned, half) / (_dot(turned, turned) + 1e-300)
            x = x + alpha * direction + omega * half
            residual = half - omega * turned
            if (error := np.abs(residual).max()) < least:
                least = error
                best = x + residual
            if not error > tolerance:
                break
            before = rho
            rho = _dot(shadow, residual)
            direction = residual + rho / before * alpha / omega * (direction - omega * image)
    return best
