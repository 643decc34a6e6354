"""What each row of the kernel's arrays holds."""

# Natural parameters, and the statistics that they multiply: a, -a²/2, -(a - q)₊ and 1[a = 0].
# From FURTHER on, there is one for each further knot k, which multiplies -(a - k)₊.
SLOPE, CURVATURE, KINK, IDLE, FURTHER = range(5)

# Moments: the log normaliser, P(a > 0), P(a > q), and from MEANS on the means of the statistics.
LOG_NORMALISER, ACTIVE, OVER, MEANS = range(4)
