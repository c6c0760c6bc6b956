"""Both steps of Algorithm 1 are written in CVXPY, for MOSEK and any solver that a user names."""

import logging
import math
import warnings
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from scipy import sparse

from optimize.errors import InputError
from optimize.linalg import Array, dagger
from optimize.sdp.packing import pack
from optimize.sdp.program import Block, Point, Program
from optimize.sdp.solvers.conic import inequality, multiplier
from optimize.sdp.watch import Watch

_log = logging.getLogger("qfisynth")


def installed(solver: str) -> str:
    if solver.upper() not in cp.installed_solvers():
        raise InputError(
            f"unknown solver {solver!r}; use auto, interior, clarabel, or one that CVXPY has "
            f"installed: {', '.join(cp.installed_solvers())}"
        )
    return solver.upper()


def _run(
    problem: cp.Problem,
    solver: str,
    tolerance: float,
    iterations: int | None = None,
    seconds: float = math.inf,
) -> bool:
    """Solve, and say whether any point came back. Its quality is for the certificate to judge."""
    fine = tolerance / 100
    mosek = {"MSK_DPAR_INTPNT_CO_TOL_REL_GAP": fine}
    options: dict[str, dict[str, object]] = {
        "SCS": {"eps": tolerance / 10, "max_iters": iterations or 200_000},
        "CLARABEL": {
            **dict.fromkeys(["tol_gap_rel", "tol_gap_abs", "tol_feas"], fine),
            "chordal_decomposition_enable": False,
            "max_iter": iterations or 200,
            **({"accept_unknown": True} if hasattr(CLARABEL, "ACCEPT_UNKNOWN") else {}),
        },
        "MOSEK": {"mosek_params": mosek, "accept_unknown": True},
    }
    if (seconds := max(seconds, 1e-3)) < math.inf:
        options["SCS"]["time_limit_secs"] = options["CLARABEL"]["time_limit"] = seconds
        mosek["MSK_DPAR_OPTIMIZER_MAX_TIME"] = seconds
    try:
        problem.get_problem_data(solver)
    except cp.SolverError:
        raise InputError(f"the solver {solver} cannot solve semidefinite programs") from None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Solution may be inaccurate")
        try:
            problem.solve(solver=solver, **options.get(solver, {}))
        except Exception as error:  # a solver's own errors, such as a lost licence, pass through
            _log.info("%s failed: %s", solver, error)
            return False
    return all(variable.value is not None for variable in problem.variables())


def solve(
    program: Program,
    tolerance: float,
    iterations: int | None = None,
    *,
    solver: str,
    watch: Watch | None = None,
) -> Iterator[Point]:
    """Take step (i): find the optimal h, and read a strategy off the multipliers."""
    x = cp.Variable(program.variables)
    constraints = []
    for block in program.blocks:
        part = inequality(block)
        size, halves = part.size, np.where(part.rows == part.columns, 0.5, 1)
        entries = sum(
            part.affine(i * size + j, halves, size * size, program.variables)
            for i, j in [(part.rows, part.columns), (part.columns, part.rows)]
        )
        constraints.append(cp.reshape(entries @ cp.hstack([x, 1]), (size, size), order="C") >> 0)
    seconds = watch.seconds_left if watch else math.inf
    if _run(cp.Problem(cp.Minimize(x[0]), constraints), solver, tolerance, iterations, seconds):
        duals = [constraint.dual_value for constraint in constraints]
        yield Point(x.value, tuple(map(multiplier, program.blocks, duals)))


def solve_strategy(program: Program, x: Array, tolerance: float, *, solver: str) -> Iterator[Point]:
    """Take step (ii): at the optimal h, find the best strategy that meets Eq. (12), the saddle.

    The condition is an exact penalty, since an h that is optimal only to rounding can make it
    infeasible as a constraint.
    """
    value, causality, saddle, unknowns = 0, 0, 0, []
    for block in program.blocks:
        size = block.rows * (1 if block.real else 2)
        unknowns.append(cp.Variable((size, size), PSD=True))
        packed = _packing(block) @ cp.vec(unknowns[-1], order="C")
        amplitude = block.amplitude(x)
        value += pack(amplitude @ dagger(amplitude), block.real) @ packed
        bounds = [block.bound(np.eye(1, len(x), k)[0]) for k in block.variables]
        causality += _spread(block, np.array(bounds), block.variables, len(x)) @ packed
        saddle += _spread(block, block.jacobian(amplitude), block.gauge_variables, len(x)) @ packed
    first_gauge = 1 + max(block.variables.max() for block in program.blocks)
    valid = causality[:first_gauge] == np.eye(1, first_gauge)[0]  # type: ignore[index]
    problem = cp.Problem(cp.Maximize(value - 0.1 * cp.norm(saddle)), [valid])
    if _run(problem, solver, tolerance):
        found = [unknown.value for unknown in unknowns]
        yield Point(x, tuple(map(multiplier, program.blocks, found)))


def _packing(block: Block) -> sparse.csr_array:
    """Return the linear map from the real form of a multiplier to its packed block."""
    size = block.rows * (1 if block.real else 2)
    units = np.eye(size * size).reshape(-1, size, size)
    images = np.array([multiplier(block, (unit + unit.T) / 2) for unit in units])
    return sparse.csr_array(pack(images, block.real).T)


def _spread(block: Block, matrices: Array, variables: Array, count: int) -> sparse.csr_array:
    """Lay out packed matrices as the rows of their variables."""
    rows = sparse.coo_array(pack(matrices, block.real))
    where = variables[rows.row], rows.col
    return sparse.csr_array((rows.data, where), shape=(count, rows.shape[1]))
