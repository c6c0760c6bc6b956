import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import qfisynth as qs
from qfisynth._cli.main import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```(python|sh|yaml)\n(.*?)```", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search(r"```python|\nqfisynth ", page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
        elif language == "yaml":
            Path(code.split()[1]).write_text(code, "utf-8")  # the first comment names the file
        for line in code.splitlines() if language == "sh" else []:
            if match := re.search(r"(?:^|bin/)qfisynth ([^>]*)", line):
                assert main(shlex.split(match[1], comments=True)) == 0, line


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name
)
def test_examples_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--small"])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_plots_draw_on_the_callers_axes(seq):
    left, right = Figure().subplots(1, 2)
    table = qs.sweep("dephasing", {"p": [0.2, 0.1]}, uses=1, families="par", workers=1)
    assert qs.plot.hierarchy(table, ax=left) is left and qs.plot.circuit(seq, ax=right) is right
    assert left.lines[0].get_xydata().ravel() == pytest.approx([0.1, 0.64, 0.2, 0.36])
    assert "<table>" in table._repr_html_() and "2.1792667" in seq._repr_html_()


def test_imports_run_one_way():
    banned = {
        "optimize": "synth|circuits|qfisynth|qiskit",
        "synth": "circuits|qfisynth|qiskit",
        "circuits": "qfisynth",
    }
    for package, names in banned.items():
        for file in (ROOT / package).rglob("*.py"):
            assert not re.search(rf"^\s*(from|import) ({names})", file.read_text("utf-8"), re.M), (
                file
            )
