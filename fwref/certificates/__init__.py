"""The verifier, which has the last word on every answer. It keeps no state.

For a convex f and a feasible x, f(x) − f* ≤ ⟨G, x⟩ − m, where G = ∇f(x) and m is any
lower bound on ⟨G, s⟩ over the set. `objectives` gives f and G, each set gives m and its
violation, and `verify` joins them. The manual's page "Certificates" proves each bound.

A *witness* is something that a solver hands over to make m tight. A bad one can only
make the gap larger. Nothing here imports the rest of fwref.
"""
