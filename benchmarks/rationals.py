"""Derive the rational functions of `one_kink.py` and `quantiles.py`, with their errors.

Each interpolates at Chebyshev points.
"""

import mpmath as mp

SHIFT, DEGREE = 3, 10
mp.mp.dps = 60


def tail(y):
    """(z + SHIFT) T_4(z) / T_3(z) at y = SHIFT / (z + SHIFT).

    T_k(z) is the integral of x^k exp(-zx - x²/2) over x > 0.
    """
    z = SHIFT * (1 - y) / y
    return (z + SHIFT) * 4 * mp.pcfd(-5, z) / mp.pcfd(-4, z)


def normal(t):
    """t - z, where a standard normal exceeds z with probability exp(-t²/2)."""
    return t - mp.findroot(lambda z: mp.log(mp.ncdf(-z)) + t**2 / 2, t - 1 / t)


def interpolate(function, place):
    """Numerator and denominator, highest power first. `place` maps 0 to 1 onto the range."""
    count = 2 * DEGREE + 1
    nodes = [place((1 + mp.cospi((i + 0.5) / count)) / 2) for i in range(count)]
    powers, values = range(DEGREE, -1, -1), [function(y) for y in nodes]
    rows = [
        [y**k for k in powers] + [-value * y**k for k in powers[:-1]]
        for y, value in zip(nodes, values, strict=True)
    ]
    solved = [float(c) for c in mp.lu_solve(mp.matrix(rows), mp.matrix(values))]
    return tuple(solved[: DEGREE + 1]), (*solved[DEGREE + 1 :], 1.0)


if __name__ == "__main__":
    for function, place in (tail, lambda s: s), (normal, lambda s: 1.17 * 32**s):
        top, bottom = interpolate(function, place)
        error = max(
            abs(mp.polyval(top, y, asc=False) / mp.polyval(bottom, y, asc=False) / function(y) - 1)
            for y in map(place, mp.linspace(1e-6, 1, 400))
        )
        print(f"{function.__name__}\n{top}\n{bottom}\nlargest relative error: {float(error):.1e}")
