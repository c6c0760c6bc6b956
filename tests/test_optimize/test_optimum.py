import itertools
import warnings

import numpy as np
import pytest
from oracles import Z_HALF, haar_isometry, strategy_qfi, total_probability
from pytest import approx

import qfisynth as qs
from optimize import algorithm
from optimize.channel import symmetry
from optimize.channel.run import Run
from optimize.channel.symmetry import find_frame
from optimize.families import FAMILIES
from optimize.sdp import solvers
from optimize.sdp.certificate import Bracket
from optimize.sdp.program import Point
from optimize.sdp.solvers import direct, interior

ALL = list(FAMILIES)
X = np.array([[0, 1], [1, 0]])


def qfi(channel, uses, family, **options):
    best = qs.optimal_qfi(channel, uses, family, **options)
    assert best.certified and best.lower <= best.qfi <= best.upper <= best.lower * (1 + 1e-6)
    return best.qfi


@pytest.mark.parametrize(
    ("family", "uses", "expected"),
    [
        ("seq", 2, 2.1792667),
        ("SUP", 2, 2.2994501),
        ("Seq", 3, 4.0904679),
        ("sup", 3, 4.7247381),
        ("seq", 4, 6.265695),
        ("seq", 5, 8.630540),
        ("seq", 6, 11.140168),
        ("sup", 4, 7.533380),
        ("sup", 5, 10.645464),
        ("sup", 6, 13.954919),
        ("par", 10, 14.512026),
    ],
)
def test_damping_values(damping, family, uses, expected):
    assert qfi(damping, uses, family) == approx(expected, abs=6e-7)


# Sup and ICO at three uses, as printed by Liu, Hu, Yuan and Yang (2023).
@pytest.mark.parametrize(
    ("p", "sup", "ico"),
    [
        (0.1, 8.185, 8.200),
        (0.2, 7.364, 7.375),
        (0.3, 6.523, 6.524),
        (0.4, 5.642, 5.647),
        (0.5, 4.725, 4.743),
        (0.6, 3.786, 3.815),
        (0.7, 2.832, 2.870),
        (0.8, 1.871, 1.909),
        (0.9, 0.918, 0.930),
    ],
)
def test_table_of_the_paper(p, sup, ico):
    channel = qs.channels.amplitude_damping(p)
    assert [qfi(channel, 3, "sup"), qfi(channel, 3, "ico")] == approx([sup, ico], abs=5e-4)


@pytest.mark.parametrize("family", ALL)
def test_closed_forms(family):
    root = np.sqrt(0.7)
    assert qfi(qs.channels.amplitude_damping(0.3), 1, family) == approx(4 * 0.7 / (1 + root) ** 2)
    assert qfi(qs.channels.amplitude_damping(0), 3, family) == approx(9)
    assert qfi(qs.channels.random(3, rank=1, dimension=3), 1, family) == approx(4)
    assert qfi(qs.channels.amplitude_damping(1), 2, family) == 0
    assert qfi(qs.channels.dephasing(0.2, t=0), 2, family) == 0


@pytest.mark.parametrize("family", ["par", "seq", "sup", "ico"])
def test_noise_rates_and_erasure(family):
    assert qfi(qs.channels.dephasing(0.2, estimate="p"), 2, family) == approx(2 / (0.2 * 0.8))
    assert qfi(qs.channels.erasure(0.3), 1, family) == approx(0.7)
    assert qfi(qs.channels.random(5, rank=1), 3, family) == approx(9)


@pytest.mark.parametrize("seed", range(6))
def test_hierarchy_and_remixing(seed):
    rng = np.random.default_rng(seed)
    channel = qs.channels.random(seed, rank=2 + seed % 3)
    values = {family: qfi(channel, 2, family) for family in ALL}
    for weaker, stronger in ("par", "seq"), ("seq", "sup"), ("sup", "ico"), ("swi", "sup"):
        assert values[weaker] <= values[stronger] * (1 + 1e-7)
    mixing, drift = haar_isometry(rng, 6, channel.rank), rng.normal(size=(6, 6))
    kraus = np.tensordot(mixing, channel.kraus, 1)
    slope = np.tensordot(mixing, channel.derivative, 1) + np.tensordot(drift - drift.T, kraus, 1)
    remixed = qs.Channel.from_kraus(kraus, slope)
    assert remixed.rank == channel.rank
    assert {family: qfi(remixed, 2, family) for family in ALL} == approx(values, rel=1e-7)


def tilted(channel, seed):
    basis = haar_isometry(np.random.default_rng(seed), channel.d_in, channel.d_in)
    return qs.Channel.from_kraus(
        *(basis @ k @ basis.conj().T for k in (channel.kraus, channel.derivative))
    )


SYMMETRIC = {
    "damping": qs.channels.amplitude_damping(0.3),
    "tilted": tilted(qs.channels.amplitude_damping(0.3), 1),
    "thermal": tilted(qs.channels.amplitude_damping(0.4, excited=0.2), 2),
    "dephasing": qs.channels.dephasing(0.1),
    "transverse": qs.channels.transverse_dephasing(0.2),
    "depolarising": qs.channels.depolarising(0.2),
    "rate": qs.channels.amplitude_damping(0.3, estimate="p"),
    "swap": qs.channels.swap_noise(0.7),
}


@pytest.mark.parametrize("name", SYMMETRIC)
@pytest.mark.parametrize("family", ALL)
def test_reduction_changes_nothing(name, family):
    channel = SYMMETRIC[name]
    frame, uses = find_frame(channel, reduce=True), 3 if name == "tilted" else 2
    assert frame.real and (len(frame.inputs) == 2 or name == "transverse")
    assert qfi(channel, uses, family) == approx(
        qfi(channel, uses, family, symmetry=False), rel=1e-7
    )


@pytest.mark.parametrize("angle", [1e-13, 1e-11, 1e-9, 1e-6, 1e-3])
def test_nearly_symmetric_channel(damping, angle):
    channel = qs.Channel.from_noise(damping.kraus, Z_HALF + angle * X)
    reduced, plain = (qs.optimal_qfi(channel, 2, "seq", symmetry=on) for on in (True, False))
    assert reduced.certified and reduced.lower <= plain.upper and plain.lower <= reduced.upper


@pytest.mark.parametrize("family", ALL)
@pytest.mark.parametrize("name", ["tilted", "thermal", "random", "erasure"])
def test_strategy_is_valid_and_optimal(family, name):
    others = {"random": qs.channels.random(7, rank=3), "erasure": qs.channels.erasure(0.3)}
    channel, uses = (SYMMETRIC | others)[name], 3 if name == "tilted" else 2
    if (family, name) == ("swi", "erasure"):
        with pytest.raises(qs.InputError, match="equal dimensions"):
            qs.optimal_qfi(channel, uses, family)
        return
    best = qs.optimal_qfi(channel, uses, family)
    choi, rng = best.strategy.choi, np.random.default_rng(0)
    assert np.linalg.eigvalsh(choi)[0] > -1e-14
    assert total_probability(choi, rng, channel.d_in, channel.d_out, uses) == approx(1, abs=1e-12)
    assert strategy_qfi(choi, channel, uses) == approx(best.qfi, rel=1e-6)
    assert best.saddle_residual < 1e-3


@pytest.mark.parametrize("family", ALL)
@pytest.mark.parametrize("solve", [interior.solve, direct.solve])
def test_bracket_holds_when_the_solver_stops_early(family, solve):
    channel = SYMMETRIC["tilted"]
    process = Run.of(channel, 2, tied=family == "swi")
    program = FAMILIES[family].formulate(process).program
    true, widths = qfi(channel, 2, family, solver="scs") / (4 * process.scale**2), []
    for iterations in (1, 2, 4):
        bracket = Bracket(program)
        for point in solve(program, 1e-8, iterations):
            bracket.offer(point)
        assert 0 < bracket.lower <= true <= bracket.upper
        widths.append(bracket.width)
    assert widths[0] > 1e-3


@pytest.mark.parametrize("family", ALL)
def test_bracket_holds_for_nonsense(family):
    channel, rng = qs.channels.random(2), np.random.default_rng(0)
    process = Run.of(channel, 2, reduce=False)
    program = FAMILIES[family].formulate(process).program
    bracket = Bracket(program)
    junk = tuple(5 * rng.normal(size=(block.rows,) * 2) for block in program.blocks)
    bracket.offer(Point(rng.normal(size=program.variables), junk))
    assert (
        0
        < bracket.lower
        < qfi(channel, 2, family) / (4 * process.scale**2)
        < bracket.upper
        < np.inf
    )


def test_a_real_span_does_not_pass_for_a_real_channel():
    """In a basis where the coherence is imaginary, the real part of the channel has lost it."""
    channel = qs.channels.relaxation(2.0, 1.0, t=0.2, phi=0)
    frame, accepted = symmetry.covariant(find_frame(channel, reduce=False)), 0
    phase = np.angle(np.vdot(frame.jet[0, 0, 0], frame.jet[0, 1, 1]))
    for turns, field in itertools.product(range(4), ("symmetric", "antisymmetric")):
        basis = np.diag([1, np.exp(1j * (turns * np.pi / 2 - phase))])
        if real := symmetry._real(symmetry._rotated(frame, basis, np.eye(2)), field):
            accepted += 1
            assert abs(real.jet[0, 0, 0] @ real.jet[0, 1, 1]) == approx(np.exp(-0.2))
    assert accepted == 2


def test_another_solver_is_tried(damping, monkeypatch):
    stopped = {"clarabel": lambda program, aim, watch: direct.solve(program, aim, 2)}
    monkeypatch.setattr(
        algorithm, "solver_named", lambda n: stopped.get(n) or solvers.solver_named(n)
    )
    monkeypatch.setattr(solvers, "mosek_obstacle", lambda: "absent")
    assert qs.optimal_qfi(damping, 2).solver == "interior"
    with pytest.warns(RuntimeWarning, match="no solver closed"):
        assert not qs.optimal_qfi(damping, 2, solver="clarabel").certified


@pytest.mark.parametrize("family", ALL)
@pytest.mark.parametrize(
    "options", [{"solver": "SCS"}, {"solver": "interior"}, {"strategy_sdp": True}]
)
def test_every_route_agrees(family, options):
    channel = qs.channels.random(0)
    assert qfi(channel, 2, family, **options) == approx(qfi(channel, 2, family), rel=1e-6)


@pytest.mark.parametrize("family", ALL)
def test_extreme_noise_and_signal(family, damping):
    for p in (0.001, 0.999):
        assert 0 < qfi(qs.channels.amplitude_damping(p), 4, family) < 16
    for t in (0.001, 1000):
        scaled = qfi(qs.channels.amplitude_damping(0.5, t=t, phi=1 / t), 3, family) / t**2
        assert scaled == approx(qfi(damping, 3, family), rel=1e-7)


@pytest.mark.long
def test_many_parallel_uses_under_strong_noise():
    channel = qs.channels.amplitude_damping(0.999)
    assert 30 * qfi(channel, 1, "par") < qfi(channel, 30, "par") < qs.bounds(channel, 30).parallel


@pytest.mark.parametrize("family", ALL)
@pytest.mark.parametrize("uses", [3000, 10**9])
def test_too_large_is_refused_with_an_estimate(family, uses):
    with warnings.catch_warnings(action="error"), pytest.raises(qs.InputError, match=r"GB.*bounds"):
        qs.optimal_qfi(qs.channels.random(0), uses, family)


def test_hours_of_work_are_refused_too(damping):
    with pytest.raises(qs.InputError, match="200 uses"):
        qs.optimal_qfi(damping, 201, "par")


def test_unlicensed_mosek_breaks_nothing(damping, monkeypatch):
    import sys
    import types

    from optimize.sdp.solvers.licence import mosek_obstacle

    class Unlicensed(Exception):
        pass

    def task():
        raise Unlicensed

    monkeypatch.setitem(sys.modules, "mosek", types.SimpleNamespace(Task=task, Error=Unlicensed))
    mosek_obstacle.cache_clear()
    try:
        assert qfi(damping, 2, "seq") == approx(2.1792667)
        with pytest.raises(qs.InputError, match="no valid licence"):
            qs.optimal_qfi(damping, 2, solver="MOSEK")
    finally:
        mosek_obstacle.cache_clear()


def test_bounds(damping):
    assert qs.bounds(damping, 2).parallel == approx(2.667, abs=5e-4)  # as in the paper
    five = qs.bounds(damping, 5)
    assert qfi(damping, 5, "par") < five.parallel < five.iterative < five.sequential
    assert qfi(damping, 5, "seq") < five.iterative
    assert (five.scaling, five.coefficient) == ("standard", approx(4))
    assert qs.bounds(damping, 1).iterative == approx(qfi(damping, 1, "seq"))
    across = qs.bounds(qs.channels.transverse_dephasing(0.1), 3)
    assert across.scaling == "heisenberg" and 0 < across.coefficient <= 1 + 1e-7
    assert qs.bounds(qs.channels.dephasing(0), 7).iterative == approx(49)
