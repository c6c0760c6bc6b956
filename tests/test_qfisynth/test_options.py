"""Every pair of options either takes effect, or is refused before any search."""

import contextlib
import inspect
import itertools
import math
from pathlib import Path

import pytest
from devices import line, wait

import qfisynth as qs
from circuits.devices.backends import as_device
from qfisynth._results.design import record_in
from synth.recipes import grow_prune, priced, whole

CHANNEL = qs.channels.relaxation(3e-5, 6e-5, t=2e-5, phi=1e4)  # one use needs one CNOT
BACKEND = as_device(line(3))
ERRORS = qs.Errors(cnot=0.001, readout=0.01)


def named(option, made):
    return any(option in note for note in made.notes)


def delayed(made):
    slot = [item for item in made.circuit() if item.name == "delay"]
    return any(item.operation.unit == "s" or item.params[0] * BACKEND.dt > 1.9e-5 for item in slot)


def on_the_map(made):
    return not made.cnots or record_in(made).strategy.layout == (0, 5)


# Each value differs from the default, and each check fails on a design that has ignored it.
OPTIONS = {
    "family": ("par", lambda made, searches: made.family == "par"),
    "method": ("exact", lambda made, searches: made.method == "exact"),
    "readout": ("exact", lambda made, searches: record_in(made).readout.method == "exact"),
    "dynamic": (
        True,
        lambda made, searches: made.route == "measured_flags" or named("dynamic", made),
    ),
    "measured": (
        True,
        lambda made, searches: record_in(made).whole or record_in(made).conditions.fitted,
    ),
    "gates": (
        "cz",
        lambda made, searches: made.gates == "cz" and "cx" not in made.teeth[0].count_ops(),
    ),
    "tolerance": (0.6, lambda made, searches: not made.cnots or named("tolerance", made)),
    "max_cnots": (0, lambda made, searches: not made.cnots),
    "max_qubits": (1, lambda made, searches: made.qubits == 1),
    "coupling_map": ([(0, 5)], lambda made, searches: on_the_map(made)),
    "time_limit": (1e3, lambda made, searches: searches[0][1] < math.inf),
    "seed": (7, lambda made, searches: {seed for seed, *_ in searches} == {7}),
    "effort": (0.02, lambda made, searches: searches[0][3] == 0.02),
    "workers": (1, lambda made, searches: {workers for _, _, workers, _ in searches} == {1}),
    "solver": ("interior", lambda made, searches: made.optimum.solver == "interior"),
    "errors": (ERRORS, lambda made, searches: record_in(made).conditions.errors == ERRORS),
    "backend": (BACKEND, lambda made, searches: made.circuit().layout is not None),
    "process": (wait(2e-5), lambda made, searches: delayed(made)),
    "probe_qubit": (2, lambda made, searches: record_in(made).conditions.qubits[0] == 2),
    "spread": (2e3, lambda made, searches: record_in(made).conditions.options == {"spread": 2e3}),
    "durations": ({"use": 2e-5, "reset": 1.0}, None),
}
# These need channels or checks of their own, and are tried in other files.
APART = "orders", "drift", "prior", "cost", "weight", "baseline", "emulated"
UNSEARCHED = "time_limit", "seed", "effort", "workers"
TOGETHER = *UNSEARCHED, "solver"
REFUSED = {
    **{("readout", other): "cannot be exact" for other in ("errors", "backend", "spread")},
    **{("method", other): "budget does not allow" for other in ("max_cnots", "max_qubits")},
    **{(other, "dynamic"): "its own teeth" for other in ("method", "readout")},
    **{(other, "measured"): "neither can be exact" for other in ("method", "readout")},
    ("dynamic", "backend"): "feed-forward",
    ("dynamic", "spread"): "does not go with spread",
    ("coupling_map", "backend"): "its own coupling map",
    ("errors", "backend"): "its own errors",
    ("gates", "backend"): "has no gate cz",
}


def pairs_of(function):
    parameters = {*inspect.signature(function).parameters}
    if "options" in parameters:
        parameters |= {*inspect.signature(qs.frontier).parameters} - {"measured"}
    assert parameters - {"channel", "uses", "objective", "options", *APART} <= set(OPTIONS)
    # The options of the search itself come all at once, which covers each of their pairs.
    groups = [(name,) for name in OPTIONS if name in parameters and name not in TOGETHER]
    return [first + second for first, second in itertools.combinations([*groups, TOGETHER], 2)]


@pytest.fixture
def searches(monkeypatch):
    """The seed, deadline, workers and effort of each search for teeth."""
    started = []

    def spying(run):
        def spy(problem, pool, front):
            budget = problem.budget
            started.append((budget.seed, budget.deadline(), budget.workers, budget.effort))
            return run(problem, pool, front)

        return spy

    for recipe in grow_prune, priced, whole:
        monkeypatch.setattr(recipe, "run", spying(recipe.run))
    return started


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        # The other two go through the checks of `design`, so a quick run takes a few of theirs.
        pytest.param(
            name,
            pair,
            marks=[pytest.mark.long] * bool((name != "design" or "gates" in pair) and number % 5),
        )
        for name in ("design", "frontier", "recommend")
        for number, pair in enumerate(pairs_of(getattr(qs, name)))
    ],
    ids=lambda value: value if isinstance(value, str) else "+".join(value),
)
def test_a_pair_takes_effect_or_is_refused_at_once(name, pair, searches):
    options = {"effort": 0.01, **{option: OPTIONS[option][0] for option in pair}}
    if name == "recommend" and "backend" not in pair:
        options["errors"] = ERRORS
    cause = (
        "there is none" if "probe_qubit" in pair and "backend" not in pair else REFUSED.get(pair)
    )
    if cause and (name, pair) != ("recommend", ("coupling_map", "backend")):
        with pytest.raises(qs.InputError, match=cause):
            getattr(qs, name)(CHANNEL, 1, **options)
        assert not searches
        return
    result = getattr(qs, name)(CHANNEL, 1, **options)
    made = (
        result
        if name == "design"
        else result[-1]
        if name == "frontier"
        else result.designs[result.kinds.index("fitted")]
    )
    for option in pair:
        if option == "durations":
            assert min(result.seconds) > 1
        elif option == "coupling_map" and "backend" in pair:
            assert named(option, result) and on_the_map(result.frontier[-1])
        elif option in UNSEARCHED and "dynamic" in pair:  # the damping's teeth draw on no chance
            assert named(option, made) == (option in ("seed", "workers"))
        elif option in UNSEARCHED and not searches:
            assert named(option, made)
        else:
            assert OPTIONS[option][1](made, searches), option
        if name == "recommend" and option in ("max_cnots", "max_qubits", "process"):
            assert OPTIONS[option][1](result.best, searches), option


def test_the_checks_fail_where_an_option_is_left_out(searches):
    made = qs.design(CHANNEL, 1, effort=0.01)
    for option, (_, check) in OPTIONS.items():
        with contextlib.suppress(IndexError, TypeError):
            assert not check(made, searches), option


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qs.design(CHANNEL, 50, solver="clarable"), "clarable"),
        (lambda: qs.design(CHANNEL, 2, max_cnot=3), "did you mean 'max_cnots'"),
        (lambda: qs.frontier(CHANNEL, 2, method="exact"), "unknown option 'method'"),
        (lambda: qs.design(CHANNEL, 2, "sup", process=wait(2e-5)), "Par and Seq only"),
        (lambda: qs.recommend(CHANNEL, [1, 2], "swi", errors=ERRORS), "Par and Seq only"),
    ],
)
def test_other_refusals_come_before_any_search(call, cause, searches):
    with pytest.raises(qs.InputError, match=cause):
        call()
    assert not searches


@pytest.mark.long
def test_the_search_leaves_room_for_the_emulated_uses():
    assert qs.design(CHANNEL, 2, backend=BACKEND, effort=0.01).qubits == 1
    with pytest.raises(qs.InputError, match="give a process"):
        qs.design(CHANNEL, 3, backend=BACKEND)


def test_durations_without_the_length_of_a_use_say_so():
    choice = qs.recommend(CHANNEL, 1, errors=ERRORS, durations={"cnot": 1e-7}, effort=0.01)
    assert "no effect" in choice.notes[0]


def test_flags_that_need_another_are_not_dropped(cli):
    assert "no effect" in cli("bounds dephasing:p=0.1 -n 2 --time-limit 5")[2]
    sample = Path(__file__).parents[1] / "samples" / "design-v1"
    assert cli("estimate", sample, "--reverse-bits")[0] == 2
