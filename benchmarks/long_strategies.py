"""Long Seq strategies for damping at p = 0.5 on three qubits, beside QMetro++ (GPL)."""

from harness import header, isolated, row, timed

import qfisynth as qs

DAMPING = qs.channels.amplitude_damping(0.5)


def ours(uses):
    qs.design(DAMPING, 5, max_qubits=1, effort=0.1)  # loads the compiled kernel
    made, seconds = timed(qs.design, DAMPING, uses, max_qubits=3)
    check = made.verify()
    return {"qfi": check.qfi if check.passed else 0.0, "cnots": made.cnots, "s": seconds}


def theirs(uses):
    import numpy as np
    import qmetro

    np.random.seed(0)
    channel = qmetro.par_amp_damping(0.5, noise_first=False)
    result, seconds = timed(qmetro.iss_tnet_adaptive_qfi, channel, uses, 2)
    return {"qfi": float(result[0]), "s": seconds}


def evaluation(uses):
    """One value and gradient, with twelve CNOTs in each tooth."""
    import numpy as np

    from synth.search.ansatz import random_columns
    from synth.search.kernel import USE
    from synth.search.task import Task, strategy_objective, strategy_skeleton, superoperators

    objective, rng = strategy_objective(DAMPING, uses, "seq", 1), np.random.default_rng(0)
    ansatz = strategy_skeleton(DAMPING, uses, "seq", spare=2)
    task = Task(objective, ansatz, (), 1, 3, 0, maps=superoperators(objective))
    for end in np.flatnonzero(ansatz.ops[:, 0] == USE)[::-1]:
        for pair in task.pairs(3) * 4:
            ansatz = ansatz.inserted(end, pair, random_columns(rng, 2))
    return {"s": min(timed(task.evaluate, ansatz)[1] for _ in range(300))}


if __name__ == "__main__":
    header("Uses", "Tool", "QFI", "Iterative bound", "CNOTs", "Seconds")
    for uses, tool, run in (10, "qfisynth", ours), (10, "QMetro++", theirs), (50, "qfisynth", ours):
        r, bound = isolated(run, uses), qs.bounds(DAMPING, uses).iterative
        qfi = r.get("failed") or f"{r['qfi']:.5g}"
        row(uses, tool, qfi, f"{bound:.5g}", r.get("cnots", "no gates"), r.get("s", ""))
    short, long = (isolated(evaluation, uses)["s"] for uses in (10, 100))
    print(f"\nAn evaluation at 100 uses takes {long / short:.1f} times as long as one at 10.")
