import itertools
import re
import runpy
import shlex
import sys
from doctest import ELLIPSIS, OutputChecker
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qfisynth as qs
from qfisynth._cli.main import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```(python|sh|yaml)\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search(r"```python|\nqfisynth ", page.read_text("utf-8"))
]


def shows(shown, printed):
    """`...` stands for what differs between machines, such as the search's choice of circuit."""
    return OutputChecker().check_output(shown, printed, ELLIPSIS)


def run_command(line, capsys):
    if match := re.search(r"(?:^|bin/)qfisynth ([^>]*)(?:> *(\S+))?", line):
        assert main(shlex.split(match[1], comments=True)) == 0, line
        printed = capsys.readouterr().out
        return "" if match[2] and Path(match[2]).write_text(printed) else printed
    return ""


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_is_printed(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names, text = {}, page.read_text("utf-8")
    blocks = BLOCK.findall(text)
    assert text.count("```text") == sum(bool(shown) for *_, shown in blocks)
    assert not re.search(r"print\(.*# .*\d", text), "a printed figure belongs in a text block"
    for language, code, shown in blocks:
        if language == "yaml":
            Path(code.split()[1]).write_text(code, "utf-8")  # the first comment names the file
        elif language == "python":
            exec(code, names)
        lines = code.splitlines() if language == "sh" else []
        printed = "".join(run_command(line, capsys) for line in lines) + capsys.readouterr().out
        assert not shown or shows(shown, printed), printed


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


def test_labels_in_seconds_stay_apart():
    times = {"t": np.linspace(1e-6, 2e-5, 4)}
    table = qs.sweep("relaxation:t1=1e-4,t2=1e-4", times, uses=1, families="par", workers=1)
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    for unit in 1, 10:  # Matplotlib's own exponent starts only below 1e-5
        axes = qs.plot.hierarchy(table, ax=figure.subplots())
        axes.set_xlim(0, 2e-5 * unit)
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(left.x1 + 2 < right.x0 for left, right in itertools.pairwise(boxes))
        figure.clear()
