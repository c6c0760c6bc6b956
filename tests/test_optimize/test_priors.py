"""Each form of a prior is read as its own library means it, or refused with the cause."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import qfisynth as qs
from optimize.risk.prior import as_prior

DEPHASING = qs.channels.dephasing(p=0.1)
newer = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it needs SciPy 1.16")


def risk(prior, **options):
    return qs.optimal_risk(DEPHASING, 1, prior=prior, **options).lower


def test_a_table_of_values_keeps_its_shift():
    table = stats.rv_discrete(values=([0, 1, 2], [0.2, 0.3, 0.5]))
    assert as_prior(table(loc=1)).values.tolist() == [1, 2, 3]
    assert risk(table(loc=1)) == approx(0.43393, abs=1e-5)
    assert as_prior(stats.rv_discrete(values=([0, 2e5], [0.5, 0.5]))).mean == 1e5


@pytest.mark.parametrize(
    "law",
    [stats.binom(4, 0.3, loc=0.1), stats.binom(4, 0.3, 0.7), stats.poisson(mu=2.5, loc=-0.3)],
)
def test_a_shift_that_is_not_whole(law):
    assert [as_prior(law).mean, as_prior(law).variance] == approx([law.mean(), law.var()])


@newer
def test_the_newer_discrete_distributions():
    assert risk(stats.Binomial(n=3, p=0.4)) == approx(0.53378, abs=1e-5)
    counted = as_prior(stats.make_distribution(stats.poisson)(mu=1.5))
    assert [counted.mean, counted.variance] == approx([1.5, 1.5])
    assert as_prior(stats.exp(stats.Normal(mu=0, sigma=0.2))).mean == approx(np.exp(0.02))
    assert as_prior(stats.Normal(mu=1, sigma=0.3)).variance == approx(0.09)


@pytest.mark.parametrize("density", [False, True])
@pytest.mark.parametrize("bins", [7, [-3, -1, 0.5, 1, 4]])
def test_the_result_of_numpy_histogram(bins, density):
    draws = np.random.default_rng(0).normal(0.5, 0.7, 500)
    counts, edges = np.histogram(draws, bins)
    read = as_prior(np.histogram(draws, bins, density=density))
    assert read.mean == approx(np.average(edges[1:] + edges[:-1], weights=counts) / 2)


def test_a_histogram_of_many_bins():
    edges = np.linspace(-2, 4, 100_000)
    masses = np.diff(stats.norm(1, 0.5).cdf(edges))
    assert risk((masses, edges)) == approx(risk(stats.norm(1, 0.5)), rel=1e-6)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        ([(0.9, 0.25), (1.1, 0.75)], "ambiguous"),
        ([[0.9, 0.25], [1.1, 0.75]], "ambiguous"),
        (([0.5, 1.0], [1e-200, 1]), "phi is known"),
        ({0.9: 0.25, 1.1: 0.75}, "not a dict"),
        ({"values": [1, 2]}, "not a dict"),
        (stats.norm, "frozen"),
        (stats.rv_continuous, "frozen"),
        (getattr(stats, "Normal", float), "frozen"),
        (np.array(1.0), "must be"),
        (stats.zipf(2), "at most 100,000"),
        (stats.binom(4, 1.3), "valid settings"),
    ],
)
def test_refusals(prior, cause):
    with pytest.raises(qs.InputError, match=cause):
        risk(prior)


def test_pairs_that_could_be_meant_either_way_are_remarked_on(caplog):
    assert as_prior([(0.9, 1), (1.1, 3)]).values.tolist() == [0.9, 1]
    assert "ambiguous" in caplog.text


@pytest.mark.parametrize(("t", "width"), [(2e-5, 2e4), (0.03, 30)])
def test_the_periodic_cost_of_a_frequency(t, width):
    with pytest.raises(qs.InputError, match="turns"):
        qs.design(qs.channels.dephasing(0.1, t=t), 1, prior=stats.norm(0, width), cost="periodic")
    assert risk(stats.norm(0, 10), cost="periodic") == approx(1.2, abs=1e-5)


@pytest.mark.parametrize("aim", [{"prior": stats.norm(1, 0.5)}, {"weight": [1]}])
def test_a_million_uses_are_refused(aim):
    with pytest.raises(qs.InputError, match=r"uses|GB"):
        qs.optimal_risk(DEPHASING, 10**6, **aim)
