"""Every example runs, and every command in the docs. The Python of the manual runs when `make docs` builds it."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

from docs._ext.users_files import write_users_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.filterwarnings("default")


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_users_files(tmp_path)


def blocks_of(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def commands_of(page):
    lines = [line for _, code in blocks_of(page) for line in code.replace("\\\n", " ").splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mwdask ")]


@pytest.mark.parametrize("page", [page for page in PAGES if commands_of(page)], ids=lambda page: page.name)
def test_the_commands_of_a_page(page, desk, command):
    for grid in [code for language, code in blocks_of(page) if language == "toml"] or [""]:
        Path("grid.toml").write_text(grid)
        for arguments in commands_of(page):
            code, _, error = command(*arguments)
            assert code == 0, error


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_the_python_of_a_page_outside_the_manual(name, desk, capsys):
    matplotlib.use("agg")
    names = {}
    for language, code in blocks_of(ROOT / name):
        if language == "python":
            exec(compile(code, name, "exec"), names)
    assert capsys.readouterr().out


def examples():
    for script in sorted((ROOT / "examples").glob("*.py")):
        marks = () if script.stem in ("fluorescence", "batch_monitoring", "classification") else pytest.mark.slow
        yield pytest.param(script, marks=marks, id=script.name)


@pytest.mark.parametrize("script", list(examples()))
def test_example(script, tmp_path):
    env = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run([sys.executable, script], cwd=tmp_path, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert done.stdout
