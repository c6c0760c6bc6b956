"""The least risk, under a prior and for several parameters."""

import numpy as np
import pytest
from lab_channels import TILTED
from pytest import approx
from scipy import integrate, stats

import qfisynth as qs
from optimize.risk.optimal import nagaoka_hayashi

SPIN, FLIP = np.diag([0.5, -0.5]), np.eye(2)[::-1]
DECAY = qs.channels.amplitude_damping(0.7, phi=0).kraus
FLIPPED = qs.Channel.from_noise(np.concatenate([DECAY, DECAY @ FLIP]) / 2**0.5, SPIN)
NOISELESS, DAMPING = qs.Channel.from_noise([np.eye(2)], SPIN), qs.channels.amplitude_damping(0.5)
CUT, FLAT = stats.truncnorm(-np.pi / 2, np.pi / 2, 0, 2), stats.uniform(-np.pi, 2 * np.pi)
FIELD = 0.5, 0.5, 0.5**0.5


def holds(bounds, value, digits=1e-8):
    return bounds.certified and bounds.lower - digits <= value <= bounds.upper + digits


@pytest.mark.parametrize(
    ("channel", "uses", "family", "reduction"),
    [
        (FLIPPED, 2, "par", 0.45915965),
        (FLIPPED, 2, "seq", 0.46322116),
        (FLIPPED, 2, "sup", 0.47384312),
        (FLIPPED, 2, "ico", 0.47384916),
        (NOISELESS, 3, "par", 1.48182362),
        (NOISELESS, 3, "seq", 1.48207100),
    ],
)
def test_the_values_of_zhou_qiu_and_zhang(channel, uses, family, reduction):
    assert holds(qs.optimal_risk(channel, uses, family, prior=CUT), CUT.var() - reduction, 3e-8)


@pytest.mark.parametrize("sigma", [1e-3, 0.4, 3])
def test_the_closed_form_of_a_normal_prior(sigma):
    wanted = sigma**2 * (1 - sigma**2 * np.exp(-(sigma**2)))
    assert holds(qs.optimal_risk(NOISELESS, 1, prior=stats.norm(7, sigma)), wanted, 1e-9 * wanted)


@pytest.mark.parametrize(("uses", "family"), [(1, "swi"), (2, "ico"), (3, "par"), (4, "seq")])
def test_the_closed_form_of_a_flat_prior(uses, family):
    assert holds(
        qs.optimal_risk(NOISELESS, uses, family, prior=FLAT, cost="periodic"),
        2 - 2 * np.cos(np.pi / (uses + 2)),
    )


@pytest.mark.long
def test_a_decay_under_the_prior_of_jeffreys():
    """Each shot is a coin, so the posterior is a beta distribution too."""
    channel = qs.channels.amplitude_damping(0.3, estimate="p", phi=0)
    assert qs.optimal_risk(channel, 1, prior=stats.beta(0.5, 0.5)).lower == approx(1 / 16, rel=1e-6)


@pytest.mark.parametrize("solver", ["interior", "clarabel", "scs"])
def test_each_solver_finds_a_periodic_risk(solver):
    assert holds(
        qs.optimal_risk(DAMPING, 2, prior=FLAT, cost="periodic", solver=solver), 0.8880383, 1e-7
    )


@pytest.mark.parametrize(
    "prior",
    [
        stats.laplace(0.3, 0.4),
        stats.beta(0.5, 2, scale=3),
        stats.t(5, 1, 0.2),
        stats.triang(0.3),
        stats.rv_histogram(([1, 0, 3], [0, 0.5, 1, 2]), density=False),
    ],
)
@pytest.mark.long
def test_awkward_priors_against_plain_integration(prior):
    """One noiseless use measures along the equator, across the mean phase."""
    low, high = prior.ppf(1e-13), prior.isf(1e-13)
    points = sorted({*prior.ppf([1e-7, 1e-4, 0.01, 0.25, 0.5, 0.99, 1 - 1e-4, 1 - 1e-7]), 0.3, 0.5})
    mean = prior.mean()
    phasor, moment = (
        integrate.quad(
            lambda x, k=k: prior.pdf(x) * (x - mean) ** k * np.exp(1j * x),
            low,
            high,
            points=points,
            limit=300,
            complex_func=True,
        )[0]
        for k in (0, 1)
    )
    gain = abs(moment) ** 2 + (moment * np.conj(phasor)).real ** 2 / (1 - abs(phasor) ** 2)
    assert qs.optimal_risk(NOISELESS, 1, prior=prior).lower == approx(prior.var() - gain, rel=1e-6)


@pytest.mark.parametrize(
    ("channel", "family"),
    [
        (qs.channels.random(3), "sup"),
        (qs.channels.random(3), "swi"),
        (TILTED, "ico"),
        (qs.channels.telegraph(0.2, 0.5), "seq"),
        (qs.channels.erasure(0.2), "par"),
        (qs.channels.amplitude_damping(0.3, estimate="p"), "seq"),
    ],
)
def test_a_narrow_prior_gives_the_qfi(channel, family):
    qfi = qs.optimal_qfi(channel, 2, family).qfi
    variance = 1e-7 / qfi
    risk = qs.optimal_risk(channel, 2, family, prior=stats.norm(channel.phi, variance**0.5)).lower
    assert (variance - risk) / variance**2 == approx(qfi, rel=3e-4, abs=0)


@pytest.mark.parametrize(("seed", "cost"), [(0, "squared"), (1, "periodic")])
def test_the_order_of_the_families(seed, cost):
    rng = np.random.default_rng(seed)
    prior = rng.normal(size=4), rng.random(4)
    par, seq, swi, sup, ico = (
        qs.optimal_risk(qs.channels.random(seed), 2, family, prior=prior, cost=cost)
        for family in ("par", "seq", "swi", "sup", "ico")
    )
    assert ico.lower <= sup.upper and sup.lower <= min(seq.upper, swi.upper)
    assert seq.lower <= par.upper < par.prior_cost


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.long
def test_units_only_rescale_a_risk(unit):
    plain = qs.optimal_risk(qs.channels.random(2), 2, prior=stats.gamma(3, scale=0.3))
    scaled = qs.optimal_risk(
        qs.channels.random(2, t=1 / unit), 2, prior=stats.gamma(3, scale=0.3 * unit)
    )
    assert scaled.certified and scaled.lower == approx(plain.lower * unit**2, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("channel", "options", "cause"),
    [
        (DAMPING, {"prior": ([0, 1], [1, -0.1])}, "must not be negative"),
        (DAMPING, {"prior": ([0, 1], [1])}, "2 values and 1 weights"),
        (DAMPING, {"prior": ([0, 1], [1, 0])}, "two values"),
        (DAMPING, {"prior": stats.cauchy()}, "infinite"),
        (DAMPING, {"prior": stats.t(2)}, "infinite"),
        (DAMPING, {"prior": stats.norm}, "frozen"),
        (DAMPING, {"prior": stats.norm(0, -1)}, "valid settings"),
        (DAMPING, {"prior": stats.multivariate_normal([0, 0])}, "one variable"),
        (DAMPING, {"prior": CUT, "cost": "cubic"}, "unknown cost"),
        (DAMPING, {"cost": "periodic"}, "there is none"),
        (qs.channels.dephasing(0.1, estimate="p"), {"prior": stats.norm(0.1, 0.1)}, "valid range"),
        (
            qs.Channel.from_kraus(DAMPING.kraus, DAMPING.derivative),
            {"prior": CUT},
            "only at its working point",
        ),
        (qs.channels.field(*FIELD), {"prior": CUT}, "one parameter"),
        (qs.channels.field(*FIELD), {"weight": np.eye(2)}, "3 parameter"),
        (qs.channels.field(*FIELD), {"weight": np.ones((3, 2))}, "square"),
        (qs.channels.field(*FIELD), {"weight": [1e12, -1e-3, 1]}, "positive semidefinite"),
        (qs.channels.field(*FIELD), {"weight": np.triu(np.ones((3, 3)))}, "symmetric"),
        (
            qs.Channel.from_noise(DECAY, [SPIN, FLIP, 2 * SPIN], phi=[1, 0, 1], names="abc"),
            {},
            "cannot tell a and c apart",
        ),
        (
            qs.Channel.from_function(lambda v: DAMPING.kraus_at(v[0]), phi=[1, 2]),
            {},
            "not depend on phi.1.",
        ),
    ],
)
@pytest.mark.parametrize("call", [qs.optimal_risk, qs.design])
def test_refusals(call, channel, options, cause):
    with pytest.raises(qs.InputError, match=cause):
        call(channel, 2, **options)


def test_the_noiseless_field_of_yuan():
    best = qs.optimal_risk(qs.channels.field(*FIELD, t=3), 2)
    assert [best.lower, best.upper] == approx([(1 / 9 + 2 / np.sin(3) ** 2) / 16] * 2, rel=1e-6)


def test_a_damped_field_against_zhou_and_zhang():
    best = qs.optimal_risk(qs.channels.field(*FIELD, t=0.1, damping=0.67), 2)
    assert best.certified and best.lower == approx(126.7918, rel=1e-4)
    assert best.lower < best.upper < 127.0117 and "need not meet" in repr(best)


def phase_and_contrast(v):
    return [np.sqrt((1 + s * v[1]) / 2) * np.diag([1, s * np.exp(1j * v[0])]) for s in (1, -1)]


def test_measurements_that_clash_and_a_nuisance():
    channel = qs.Channel.from_function(phase_and_contrast, phi=[0.3, 0.438])
    for weight, wanted in (None, (1 / 0.438 + (1 - 0.438**2) ** 0.5) ** 2), ([2, 0], 2 / 0.438**2):
        best = qs.optimal_risk(channel, 1, weight=weight)
        assert [best.lower, best.upper] == approx([wanted] * 2, rel=1e-6)


@pytest.mark.parametrize("family", ["par", "seq", "swi", "sup", "ico"])
def test_with_one_parameter_the_bound_is_the_inverse_qfi(family):
    channel = qs.channels.random(4)
    wanted = 3 / qs.optimal_qfi(channel, 2, family).qfi
    assert nagaoka_hayashi(channel, 2, family, ((3.0,),), "auto").lower == approx(wanted, rel=1e-6)
    assert qs.optimal_risk(channel, 2, family, weight=3).lower == approx(wanted, rel=1e-6)


@pytest.mark.long
def test_units_bases_and_families_of_several_parameters():
    rng, noise = np.random.default_rng(0), qs.channels.random(1, phi=0).kraus
    generators, point, root = np.array([SPIN, FLIP]), rng.normal(size=2), rng.normal(size=(2, 2))
    change = rng.normal(size=(2, 2)) * [1e6, 1e-6]  # the old parameters from the new
    old = qs.Channel.from_noise(noise, generators, phi=point)
    new = qs.Channel.from_noise(
        noise, np.tensordot(change.T, generators, 1), phi=np.linalg.solve(change, point)
    )
    par, seq, swi, sup, ico = (
        qs.optimal_risk(old, 2, family, weight=root.T @ root).lower
        for family in ("par", "seq", "swi", "sup", "ico")
    )
    assert qs.optimal_risk(new, 2, "par", weight=(root @ change).T @ root @ change).lower == approx(
        par, rel=1e-6
    )
    assert ico <= sup * (1 + 1e-6) and sup <= min(seq, swi) * (1 + 1e-6) and seq <= par * (1 + 1e-6)


def test_every_form_of_a_channel_takes_several_parameters(tmp_path):
    jumps, point = [[[0, 0.5], [0, 0]]], [0.4, 0.9]
    first = qs.Channel.from_lindblad(jumps, [SPIN, FLIP], phi=point, t=0.7)

    def choi(a, b):
        return np.einsum("koi,kpj->iojp", a, b.conj()).reshape(4, 4)

    slopes = [choi(one, first.kraus) + choi(first.kraus, one) for one in first.derivative]
    np.savez(tmp_path / "a.npz", kraus=first.kraus, derivative=first.derivative, phi=point)
    np.savez(
        tmp_path / "b.npz",
        kraus=np.moveaxis(first.kraus, 0, 2),
        derivative=first.derivative.transpose(2, 3, 1, 0),
        phi=point,
        axis="last",
    )
    (tmp_path / "c.yaml").write_text(
        f"jumps: {jumps}\ngenerator: {[SPIN.tolist(), FLIP.tolist()]}\nphi: {point}\nt: 0.7"
    )
    others = [
        qs.Channel.from_function(
            lambda v: (
                qs.Channel.from_lindblad(
                    jumps, SPIN, hamiltonian=v[1] * FLIP, phi=v[0], t=0.7
                ).kraus
            ),
            phi=point,
        ),
        qs.Channel.from_choi(choi(first.kraus, first.kraus), slopes, phi=point),
        *(qs.load_channel(tmp_path / name) for name in ("a.npz", "b.npz", "c.yaml")),
    ]
    wanted = qs.optimal_risk(first, 1).lower
    assert [qs.optimal_risk(one, 1).lower for one in others] == approx([wanted] * 5, rel=1e-6)
    single = qs.Channel.from_function(lambda v: DAMPING.kraus_at(v[0]), phi=[1.0])
    assert single.phi == 1.0 and qs.optimal_qfi(single, 2).qfi == approx(2.1792667)


def test_what_is_for_one_parameter_says_so():
    channel = qs.channels.decaying_qubit(2e4, 1e4, 1.5e4, t=3e-5)
    for call in (
        qs.optimal_qfi,
        qs.bounds,
        lambda c, n: qs.sequence([c] * n),
        lambda c, n: qs.recommend(c, n, errors=qs.Errors()),
    ):
        with pytest.raises(qs.InputError, match="is for one parameter"):
            call(channel, 2)
    nuisance = qs.optimal_risk(channel, 1, weight=[1, 0, 0]).lower
    assert nuisance == approx(
        1 / qs.optimal_qfi(qs.channels.relaxation(1e-4, 1 / 1.5e4, t=3e-5), 1).qfi, rel=1e-6
    )
