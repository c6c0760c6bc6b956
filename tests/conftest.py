import gc
import os

import matplotlib
import pytest

import qfisynth as qs
from qfisynth._cli.main import main
from synth.recipes.table import recipes_for

matplotlib.use("Agg")
gc.set_threshold(200_000)  # each collection would walk through all that was imported
# The test processes, which start after this, would otherwise fight over cores with BLAS threads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


@pytest.fixture(scope="session")
def damping():
    return qs.channels.amplitude_damping(p=0.5)


@pytest.fixture(scope="session")
def seq(damping):
    return qs.design(damping, 2, "seq")


@pytest.fixture(scope="session")
def sup(damping):
    return qs.design(damping, 2, "sup")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, and return its status, output and notes."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        status = main([part for word in words for part in str(word).split()])
        return status, *capsys.readouterr()

    return run


def pytest_collection_modifyitems(items):
    """Each of two workers starts on half of the list, and neither should compile the same kernel.

    So one starts with the search, and the other with the tests that need none.
    """
    unsearched = [item for item in items if item.path.parent.name == "test_optimize"]
    unsearched.sort(key=lambda item: item.path.stem == "test_memory")
    rest = [item for item in items if item.path.parent.name != "test_optimize"]
    rest.sort(key=lambda item: item.path.parent.name != "test_synth")
    items[:] = [*rest[: len(items) // 2], *unsearched, *rest[len(items) // 2 :]]


@pytest.fixture
def only_recipes(monkeypatch):
    """Return a function that keeps all but the named recipes from running."""

    def keep(*names):
        def named(problem, recipes):
            return [recipe for recipe in recipes_for(problem, recipes) if recipe.name in names]

        monkeypatch.setattr("synth.pipeline.recipes_for", named)

    return keep
