"""The game as a sparse quadratic programme, for general solvers: the paper's centralised baseline.

ranbus never needs these to run. Tests, benchmarks and Fig. 7 compare its own solvers with them.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ranbus.model.arrays import Floats
from ranbus.model.coverage import everywhere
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
    """A game that is not the paper's, as a quadratic programme over each zone's flows.

    The variables are, in order: the users of each MVNO in each pair of a zone and an RRH, the
    unserved users of each MVNO in each zone, ``ξ``, and the RRHs' loads. An MVNO has variables only
    for the zones in which it has users.
    """

    def __init__(self, game: Game, *, social: bool = False) -> None:
        self._game, self._up = game, game.capacity > 0
        self._unit = float(game.capacity[self._up].mean())
        inverse = self._unit / game.capacity[self._up]
        count, size = len(game.users), len(inverse)
        table, share = (
            sparse.csr_matrix((one.values, one.columns, one.start), (one.height, one.width))
            for one in game.coverage or everywhere(len(self._up))
        )
        table = table[:, self._up]
        # A *demand* is one MVNO's users in one zone that can be served.
        demands = share[np.arange(count) % share.shape[0]].tocoo()
        kept = (np.diff(table.indptr)[demands.col] > 0) & (game.users[demands.row] > 0)
        seat, pairs = demands.row[kept], table[demands.col[kept]].tocoo()
        present, value = game.users[seat] * demands.data[kept] / self._unit, game.values[seat]
        leaving, flows, of_flow = value < np.inf, np.arange(pairs.nnz), seat[pairs.row]
        self._cells = pairs.nnz + int(leaving.sum())
        diagonal = np.r_[
            np.zeros(pairs.nnz),
            value[leaving] / present[leaving],
            np.tile(inverse, count) * (not social),
            inverse * (1 + social),
        ]
        self._quadratic = sparse.diags(diagonal, format="csc")
        charge = np.outer(game.price_weight, game.price[self._up]).ravel()
        self._linear = np.r_[np.zeros(self._cells), charge, np.zeros(size)]
        out_of = sparse.csr_matrix((np.ones(pairs.nnz), (pairs.row, flows)), (len(seat), pairs.nnz))
        taken = pairs.data * game.rates[of_flow], (of_flow * size + pairs.col, flows)
        into = sparse.csr_matrix(taken, (count * size, pairs.nnz))
        unserved = sparse.eye(len(seat), format="csc")[:, leaving]
        loads = sparse.kron(np.ones((1, count)), sparse.eye(size))
        self._equalities = sparse.bmat(
            [
                [out_of, unserved, None, None],
                [into, None, -sparse.eye(count * size), None],
                [None, None, loads, -sparse.eye(size)],
            ],
            format="csc",
        )
        self._totals = np.r_[present, np.zeros((count + 1) * size)]

    def _allocation(self, solution: Floats) -> Floats:
        """Return the allocation in a solver's `solution`, and store its value in `objective`."""
        self.objective = self._unit * solution @ (self._quadratic @ solution / 2 + self._linear)
        allocation = np.zeros((len(self._game.users), len(self._up)))
        shares = solution[self._cells : len(solution) - self._up.sum()]
        allocation[:, self._up] = self._unit * np.maximum(shares, 0).reshape(len(allocation), -1)
        return allocation
