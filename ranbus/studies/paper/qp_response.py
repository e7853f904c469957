"""Algorithm 1 as the paper times it in Fig. 7, with a QP solver for each best response."""

import numpy as np
import piqp
from numpy.typing import ArrayLike
from scipy import sparse

from ranbus.model.arrays import Floats
from ranbus_agents.learner import Learner, View


class QpResponse(Learner):
    """A learner that waits for its turn, and then has PIQP solve the paper's problem (22).

    The variables are the shares of the MVNO's users on each RRH. Problem (22) has no coverage and
    no `user_value`, so with either of those this learner uses ranbus's own best response.
    """

    schedule = "turns"

    def open(self, view: View) -> ArrayLike:
        self._quadratic = sparse.diags(2 * view.users / view.capacity, format="csc")
        self._total = sparse.csc_matrix(np.ones((1, len(view.capacity))))
        return super().open(view)

    def step(self, view: View) -> Floats:
        if view.service:
            return view.best_response()
        linear = view.congestion - view.allocation / view.capacity + view.charge
        solver = piqp.SparseSolver()
        solver.setup(self._quadratic, linear, self._total, np.ones(1), x_l=np.zeros(len(linear)))
        solver.solve()
        return view.feasible(np.maximum(solver.result.x, 0.0))
