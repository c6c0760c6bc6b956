"""Run every snippet of the manual, and the examples. It is slow, so it is run by name."""

import re
import runpy
import shlex
import sys
from doctest import ELLIPSIS, OutputChecker
from pathlib import Path

import pytest

from qfisynth._cli.main import main

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"```(python|sh|yaml)\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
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
