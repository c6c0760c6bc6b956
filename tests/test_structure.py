"""Rules that hold for all of the source."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
LAYERS = "optimize", "synth", "circuits", "qfisynth"
TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_text("utf-8")
    )
    for package in LAYERS
    for file in (ROOT / package).rglob("*.py")
}
# Documented parts of NamedTuple, os and Qiskit, whatever their names suggest.
PUBLIC = {"_replace", "_asdict", "_fields", "_append", "_exit"}


def imported(tree):
    """Also inside functions, and for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in TREES else node.module


def test_imports_run_one_way():
    for module, tree in TREES.items():
        layer = LAYERS.index(module.split(".")[0])
        banned = {*LAYERS[layer + 1 :], *["qiskit", "qiskit_aer"] * (layer < 2)}
        assert not banned & {name.split(".")[0] for name in imported(tree)}, module


def test_there_is_no_import_circle():
    graph = {module: set(imported(tree)) & set(TREES) for module, tree in TREES.items()}
    graph["qfisynth"] = set()  # it imports each public name only when that is first used
    assert set(TopologicalSorter(graph).static_order()) == set(TREES)


def private_reads(tree):
    """Names with an underscore that a module takes from elsewhere, and does not itself define."""
    defined, read = set(PUBLIC), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            (defined if isinstance(node.ctx, ast.Store) else read).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            read.update(alias.name for alias in node.names)
    return {name for name in read - defined if re.match("_[^_]", name)}


def test_no_module_reads_private_attributes_of_another():
    assert private_reads(ast.parse("from a import _b; design._record")) == {"_b", "_record"}
    assert {module: reads for module, tree in TREES.items() if (reads := private_reads(tree))} == {}


def test_the_three_tiers_share_no_simulation():
    tiers = "synth.search.kernel", "synth.reference", "circuits.simulation"
    for module, tree in TREES.items():
        others = tuple(tier for tier in tiers if not module.startswith(tier))
        if len(others) < len(tiers):
            assert not [name for name in imported(tree) if name.startswith(others)], module


def test_only_public_modules_are_at_the_top():
    names = {file.stem for file in (ROOT / "qfisynth").glob("*.py")}
    assert names == {"__init__", "__main__", "channels", "machines", "plot"}


def holders(matches, modules=TREES):
    """List each function that has a node which matches, by its module and its name."""
    return {
        f"{module}.{function.name}"
        for module in modules
        for function in ast.walk(TREES[module])
        if isinstance(function, ast.FunctionDef) and any(map(matches, ast.walk(function)))
    }


def calls(*names):
    def matches(node):
        called = node.func if isinstance(node, ast.Call) else None
        return getattr(called, "id", getattr(called, "attr", None)) in names

    return matches


SEARCHING = [
    module
    for module in TREES
    if module.startswith(("synth", "qfisynth._api", "qfisynth._recommend", "qfisynth._results"))
]


def test_one_function_builds_a_task():
    assert holders(calls("Task"), SEARCHING) == {"synth.search.task.build_task"}


def test_one_function_keeps_a_front():
    def compares_with_the_last_kept(node):
        """Match `kept[-1]` within a comparison, which every filter for a front needs."""
        parts = ast.walk(node) if isinstance(node, ast.Compare) else ()
        lasts = (part for part in parts if isinstance(part, ast.Subscript))
        return any(ast.unparse(last.slice) == "-1" for last in lasts)

    def sorts_by_a_key(node):
        return calls("sorted", "sort")(node) and bool(node.keywords)

    found = holders(compares_with_the_last_kept, SEARCHING) & holders(sorts_by_a_key, SEARCHING)
    assert found & holders(calls("append"), SEARCHING) == {"synth.front.rising"}


def test_the_pool_alone_owns_the_clock_and_ctrl_c():
    def catches_ctrl_c(node):
        caught = isinstance(node, ast.ExceptHandler) and node.type
        return bool(caught) and "KeyboardInterrupt" in ast.unparse(caught)

    assert holders(catches_ctrl_c, SEARCHING) == {"synth.pool.recipe"}
    assert holders(calls("deadline"), SEARCHING) == {"synth.pool.__init__"}
    assert holders(calls("Pool", "ThreadPoolExecutor"), SEARCHING) == {"synth.pool.open_pool"}


def test_nothing_outside_synth_tests_the_name_of_a_route():
    def tests_a_route(node):
        compared = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        return any(re.search(r"\broute\b", ast.unparse(side)) for side in compared)

    assert tests_a_route(ast.parse("record.route == 'loss'", mode="eval").body)
    assert holders(tests_a_route, [name for name in TREES if not name.startswith("synth")]) == set()


def test_the_core_knows_none_of_its_users():
    users = tuple(f"qfisynth._{name}" for name in ("drift", "recommend", "sweep", "witness"))
    core = tuple(f"qfisynth._{name}" for name in ("api", "files", "reports", "results"))
    reaching = {
        module
        for module, tree in TREES.items()
        if module.startswith(core) and any(name.startswith(users) for name in imported(tree))
    }
    assert reaching == {"qfisynth._results.design"}  # for the method `witness`
