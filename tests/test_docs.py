"""The README, the manual and the examples run as written, and print no warnings."""

import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
from support import demand

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


def run(script, folder, *arguments):
    # sktime 1.2 announces a change of default for each forecaster of its own.
    notice = "-Wignore:The default of config:FutureWarning"
    return subprocess.run([sys.executable, notice, script, *arguments], cwd=folder, capture_output=True, text=True)


def run_quietly(script, folder, *arguments):
    result = run(script, folder, *arguments)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.fixture(scope="module", autouse=True)
def font_cache():
    """On a new machine matplotlib announces that it builds one."""
    import_module("matplotlib.font_manager")


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda page: page.name)
def test_code_in_the_manual(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), encoding="utf-8")
    run_quietly("page.py", tmp_path)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("[a-z]*.py")), ids=lambda script: script.name)
def test_example(script, tmp_path):
    output = run_quietly(script, tmp_path)
    assert re.search(r"\d\.\d", output)
    assert "nan" not in output.lower().split()


def test_example_on_a_users_file(tmp_path):
    y = demand(24, index=pd.date_range("2024-01-01", periods=24, freq="D"))
    table = pd.DataFrame({"low": y - 1, "high": y + 3, "真值": y})
    table.to_csv(tmp_path / "own.csv", sep=";", decimal=",", date_format="%d/%m/%Y", encoding="gbk")
    script, options = ROOT / "examples" / "table_of_forecasts.py", ["--sep", ";", "--decimal", ",", "--target", "真值"]
    assert "Name its encoding with --encoding" in run(script, tmp_path, "own.csv", *options).stderr
    options += ["--encoding", "gbk"]
    assert "'01/01/2024'" in run(script, tmp_path, "own.csv", *options).stderr
    output = run_quietly(script, tmp_path, "own.csv", *options, "--date-format", "%d/%m/%Y")
    assert re.search(r"InverseErrorWeights +0.900 +0.100", output)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "module", ["", ".combiners", ".weighting", ".diagnostics", ".metrics", ".plotting", ".datasets"]
)
def test_api_page_lists_every_public_name(module):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in import_module(f"skcombine{module}").__all__ if f"`{name}" not in page] == []
