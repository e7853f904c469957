"""The slicing game and its solvers, which take arrays and return arrays.

Equation numbers are the paper's. In the shapes of arrays, M counts MVNOs, R counts radio heads
(RRHs) and Z counts zones. A `charge` is a price times an MVNO's price weight, and `own` is one
MVNO's row of an allocation. "The paper's game" has neither coverage nor a `user_value`.
"""
