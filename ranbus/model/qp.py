"""The game as a sparse quadratic programme, for general solvers: the paper's centralised baseline.

ranbus never needs these to run. Tests, benchmarks and Fig. 7 compare its own solvers with them.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ranbus.model.arrays import Floats
from ranbus.model.game import Game


class Programme:
    """The paper's game as a quadratic programme, which PIQP or Clarabel can solve.

    It minimises the potential of equation (16), or with `social` the total cost of equation (17).
    The variables are ``ξ`` and each RRH's load, in units of the mean capacity. Having the loads as
    variables keeps the Hessian diagonal, which is the form that sparse solvers are fastest on.
    """

    def __init__(self, game: Game, *, social: bool = False) -> None:
        self._game, self._up = game, game.capacity > 0
        self._unit = float(game.capacity[self._up].mean())
        inverse = self._unit / game.capacity[self._up]
        count, size = len(game.users), len(inverse)
        diagonal = np.r_[np.tile(inverse, count) * (not social), inverse * (1 + social)]
        self._quadratic = sparse.diags(diagonal, format="csc")
        self._linear = np.r_[
            np.outer(game.price_weight, game.price[self._up]).ravel(), np.zeros(size)
        ]
        rows = sparse.kron(sparse.eye(count), np.ones((1, size)))
        columns = sparse.kron(np.ones((1, count)), sparse.eye(size))
        self._equalities = sparse.bmat([[rows, None], [columns, -sparse.eye(size)]], format="csc")
        self._totals = np.r_[game.users / self._unit, np.zeros(size)]
        self._cells = count * size

    def piqp(self, tolerance: float = 1e-9) -> Callable[[], Floats]:
        """Return a function that sets up PIQP, solves, and returns the allocation."""
        import piqp

        lower = np.r_[np.zeros(self._cells), np.full(len(self._linear) - self._cells, -np.inf)]

        def solve() -> Floats:
            solver = piqp.SparseSolver()
            for name in "eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel":
                setattr(solver.settings, name, tolerance)
            solver.setup(self._quadratic, self._linear, self._equalities, self._totals, x_l=lower)
            solver.solve()
            return self._allocation(solver.result.x)

        return solve

    def clarabel(self, tolerance: float = 1e-9) -> Callable[[], Floats]:
        """Return a function that sets up Clarabel, solves, and returns the allocation."""
        import clarabel

        bounds = -sparse.eye(self._cells, len(self._linear))
        matrix = sparse.vstack([self._equalities, bounds], format="csc")
        sides = np.r_[self._totals, np.zeros(self._cells)]
        cones = [clarabel.ZeroConeT(len(self._totals)), clarabel.NonnegativeConeT(self._cells)]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance

        def solve() -> Floats:
            solver = clarabel.DefaultSolver(
                self._quadratic, self._linear, matrix, sides, cones, settings
            )
            return self._allocation(np.array(solver.solve().x))

        return solve

    def _allocation(self, solution: Floats) -> Floats:
        """Return the allocation in a solver's `solution`, made exactly feasible."""
        users = self._game.users
        shares = np.maximum(solution[: self._cells], 1e-300).reshape(len(users), -1)
        allocation = np.zeros((len(users), len(self._up)))
        allocation[:, self._up] = shares / shares.sum(axis=1, keepdims=True) * users[:, None]
        return allocation


class FlowProgramme(Programme):
    """A game with coverage or a `user_value`, as a quadratic programme over each zone's flows.

    The variables are, in order: all MVNOs' flows from zones to RRHs, their unserved users in each
    zone, ``ξ``, and the RRHs' loads.
    """

    def __init__(self, game: Game, *, social: bool = False) -> None:
        self._game, self._up = game, game.capacity > 0
        self._unit = float(game.capacity[self._up].mean())
        inverse = self._unit / game.capacity[self._up]
        reach, share = game.coverage or (np.ones((1, len(self._up)), bool), np.ones(1))
        servable = reach[:, self._up].any(axis=1) & (share > 0)
        zone, rrh = np.nonzero(reach[servable][:, self._up])
        present = np.outer(game.users, share[servable]) / self._unit
        (count, zones), size, pairs = present.shape, len(inverse), np.arange(len(zone))
        value = np.repeat(game.values, zones)
        leaving = (value < np.inf) & (present.ravel() > 0)
        self._cells = count * len(pairs) + int(leaving.sum())
        diagonal = np.r_[
            np.zeros(count * len(pairs)),
            value[leaving] / present.ravel()[leaving],
            np.tile(inverse, count) * (not social),
            inverse * (1 + social),
        ]
        self._quadratic = sparse.diags(diagonal, format="csc")
        charge = np.outer(game.price_weight, game.price[self._up]).ravel()
        self._linear = np.r_[np.zeros(self._cells), charge, np.zeros(size)]
        each, ones = sparse.eye(count), np.ones(len(pairs))
        out_of = sparse.kron(each, sparse.csr_matrix((ones, (zone, pairs)), (zones, len(pairs))))
        into = sparse.kron(each, sparse.csr_matrix((ones, (rrh, pairs)), (size, len(pairs))))
        unserved = sparse.eye(count * zones, format="csc")[:, leaving]
        loads = sparse.kron(np.ones((1, count)), sparse.eye(size))
        self._equalities = sparse.bmat(
            [
                [out_of, unserved, None, None],
                [into, None, -sparse.eye(count * size), None],
                [None, None, loads, -sparse.eye(size)],
            ],
            format="csc",
        )
        self._totals = np.r_[present.ravel(), np.zeros((count + 1) * size)]

    def _allocation(self, solution: Floats) -> Floats:
        """Return the allocation in a solver's `solution`, and store its value in `objective`."""
        self.objective = self._unit * solution @ (self._quadratic @ solution / 2 + self._linear)
        allocation = np.zeros((len(self._game.users), len(self._up)))
        shares = solution[self._cells : len(solution) - self._up.sum()]
        allocation[:, self._up] = self._unit * np.maximum(shares, 0).reshape(len(allocation), -1)
        return allocation
