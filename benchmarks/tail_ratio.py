"""Derive the rational function in `bayes_irl/policy/kernel.py` and measure its error.

With T_k(z) the integral of x^k exp(-zx - x²/2) over x > 0, it approximates
(z + SHIFT) T_4(z) / T_3(z) in y = SHIFT / (z + SHIFT), by interpolation at Chebyshev points.
"""

import mpmath as mp

SHIFT, DEGREE = 3, 10
mp.mp.dps = 60


def ratio(y):
    z = SHIFT * (1 - y) / y
    return (z + SHIFT) * 4 * mp.pcfd(-5, z) / mp.pcfd(-4, z)


def interpolate():
    """Numerator and denominator, highest power first."""
    count = 2 * DEGREE + 1
    nodes = [(1 + mp.cospi((i + 0.5) / count)) / 2 for i in range(count)]
    powers = range(DEGREE, -1, -1)
    rows = [[y**k for k in powers] + [-ratio(y) * y**k for k in powers[:-1]] for y in nodes]
    solved = [float(c) for c in mp.lu_solve(mp.matrix(rows), mp.matrix([ratio(y) for y in nodes]))]
    return tuple(solved[: DEGREE + 1]), (*solved[DEGREE + 1 :], 1.0)


if __name__ == "__main__":
    top, bottom = interpolate()
    error = max(
        abs(mp.polyval(top, y, asc=False) / mp.polyval(bottom, y, asc=False) / ratio(y) - 1)
        for y in mp.linspace(1e-6, 1, 400)
    )
    print(f"_TAIL_TOP = {top}\n_TAIL_BOTTOM = {bottom}\nlargest relative error: {float(error):.1e}")
