"""This calls Clarabel without CVXPY, whose set-up would take longer than a small solve."""

from collections.abc import Iterator

import clarabel
import numpy as np
from scipy import sparse

from optimize.sdp.program import Point, Program
from optimize.sdp.solvers.conic import inequality, multiplier
from optimize.sdp.watch import Watch


def solve(
    program: Program, tolerance: float, iterations: int = 200, *, watch: Watch | None = None
) -> Iterator[Point]:
    parts, count = [inequality(block) for block in program.blocks], program.variables
    stack = sparse.vstack(
        [
            part.affine(
                part.columns * (part.columns + 1) // 2 + part.rows,
                np.where(part.rows == part.columns, 1, np.sqrt(2)),
                part.size * (part.size + 1) // 2,
                count,
            )
            for part in parts
        ],
        format="csc",
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_iter, settings.max_threads = False, iterations, 1
    settings.tol_gap_rel = settings.tol_gap_abs = settings.tol_feas = tolerance / 100
    settings.chordal_decomposition_enable = False  # it leaves the multipliers inaccurate
    # Over hundreds of blocks, these two each gain a digit or more.
    settings.equilibrate_enable, settings.iterative_refinement_stop_ratio = False, 1.5
    settings.iterative_refinement_max_iter = 30
    settings.iterative_refinement_abstol = settings.iterative_refinement_reltol = 1e-15
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)),
        np.eye(1, count)[0],
        sparse.csc_matrix(-stack[:, :count]),
        stack[:, [count]].toarray().ravel(),
        [clarabel.PSDTriangleConeT(part.size) for part in parts],
        settings,
    )
    if watch is not None:
        solver.set_termination_callback(lambda _: watch.stopped)
    solution = solver.solve()
    duals, start, multipliers = np.array(solution.z), 0, []
    for block, part in zip(program.blocks, parts, strict=True):
        i, j = np.tril_indices(part.size)
        dual = np.empty((part.size, part.size))
        dual[i, j] = dual[j, i] = duals[start : start + len(i)] / np.where(i == j, 1, np.sqrt(2))
        multipliers.append(multiplier(block, dual))
        start += len(i)
    yield Point(np.array(solution.x), tuple(multipliers))
