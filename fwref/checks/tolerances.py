"""The tolerances and safety factors that several checks share.

The checker does not know in which order another program adds its numbers, so each is
generous. One that only a single rule uses is named beside that rule.
"""

# Rounding errors, in units in the last place (ulps) of the solver's dtype.
# An update such as x + γ d rounds three times: in d, in the product and in the sum.
ULPS_OF_UPDATE = 4
# A formula such as g / (M ‖d‖²) takes a few times as many operations.
ULPS_OF_FORMULA = 4 * ULPS_OF_UPDATE
# The errors of a long sum, such as f or an inner product, grow about as the square root
# of the number of terms. This allows for a few thousand.
ULPS_OF_SUM = 64
# A gap is a difference of two inner products, at an x whose weights drift.
ULPS_OF_GAP = 4 * ULPS_OF_SUM
# L₋₁ is a finite difference over a step of 1e-3, which magnifies rounding.
ULPS_OF_FIRST_ESTIMATE = 10_000

# An error that was measured on a few samples, or bounded only to first order, is
# multiplied by this factor, since the worst case may be larger.
MARGIN = 4
# A quantity is clearly above another, or far above it, if it exceeds it by these
# factors. The first outweighs a few margins together, and the second any underestimate
# of an error. Their inverses are the shares that count as small, and as negligible.
CLEAR, FAR = 100, 1000
# The relative error of what a user's program finds by iterating, such as an atom from a
# linear program. It is ten times the default tolerance of HiGHS.
RTOL_OF_ITERATION = 1e-6
# SciPy's bounded search stops this near to the minimum by default, and many programs
# use it as their exact line search.
ATOL_OF_SEARCH = 1e-5
# This stands in for a zero that would be divided by, or whose logarithm is taken.
TINY = 1e-300
