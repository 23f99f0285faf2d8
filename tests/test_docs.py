"""The README, the manual and the examples run as written, and print no warnings."""

import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
from support import demand, needs_torch

from skcombine._core.runtime.compiling import NOTICE

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# sktime 1.2 says this for each forecaster of its own, and resets any filter against it.
SKTIME_NOTICE = r".*FutureWarning: The default of config ``remember_data``.*\n +warn\(\n"
SKTIME_NOTICE += r"|.*`torch_dtype` is deprecated.*\n"  # which its wrapper of Chronos passes to transformers


def code_of(page):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return "\n".join(code for code in blocks if not ("# sktime 1.3" in code and version("sktime").startswith("1.2.")))


def run(script, folder, *arguments):
    return subprocess.run([sys.executable, script, *arguments], cwd=folder, capture_output=True, text=True)


def run_quietly(script, folder, *arguments, expected=""):
    result = run(script, folder, *arguments)
    said = re.sub(SKTIME_NOTICE, "", result.stderr.replace(f"{NOTICE}\n", ""))
    assert result.returncode == 0, said
    assert re.fullmatch(expected, said), said
    return result.stdout


@pytest.fixture(scope="module", autouse=True)
def font_cache():
    """On a new machine matplotlib announces that it builds one."""
    import_module("matplotlib.font_manager")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[needs_torch] * (page.name == "pretrained.md")) for page in PAGES if code_of(page)],
    ids=lambda page: page.name,
)
def test_code_in_the_manual(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), encoding="utf-8")
    # These pages have bad readings, and say so.
    warns = page.name in ("README.md", "3-order-quantities.md")
    warning = r"(.*OutlierWarning: .*Suspect readings were set aside.*\n.*\n)+" if warns else ""
    run_quietly("page.py", tmp_path, expected=warning)


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("[a-z]*.py")), ids=lambda script: script.name)
def test_example(script, tmp_path):
    output = run_quietly(script, tmp_path)
    assert re.search(r"\d\.\d", output)
    assert "nan" not in output.lower().split()


@pytest.mark.slow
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


@pytest.mark.slow
def test_first_example_on_a_users_panel(tmp_path):
    days = pd.date_range("2024-01-01", periods=30).strftime("%d.%m.%Y")
    table = pd.concat(
        pd.DataFrame({"Shop": shop, "Day": days, "Units": level}) for shop, level in (("a", 2.5), ("b", 7.5))
    )
    table.to_csv(tmp_path / "own.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    script = ROOT / "examples" / "forecast_a_table.py"
    assert "Name one of them with --target" in run(script, tmp_path, "own.csv", "--target", "Sales").stderr
    output = run_quietly(script, tmp_path, "own.csv", "--horizon", "1")
    assert re.search(r"b +2024-01-31 +7.5 +7.5 +7.5", output)
    assert (tmp_path / "forecast.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def build_site(root, site):
    pytest.importorskip("mkdocstrings")
    return run("-m", root, "mkdocs", "build", "-f", ".mkdocs.yml", "-d", site)


@pytest.mark.slow
def test_the_reference_has_every_public_name(tmp_path):
    result = build_site(ROOT, tmp_path)
    assert result.returncode == 0, result.stderr
    pages = "".join(page.read_text(encoding="utf-8") for page in (tmp_path / "reference").glob("*.html"))
    described = set(re.findall(r'<h2 id="skcombine\.[\w.]*?(\w+)"', pages))
    modules = ["", ".combiners", ".weighting", ".diagnostics", ".metrics", ".plotting", ".datasets", ".exceptions"]
    modules += [".evaluation", ".distributed"]
    assert described == {name for module in modules for name in import_module(f"skcombine{module}").__all__}


@pytest.mark.slow
def test_a_broken_link_fails_the_site(tmp_path):
    for folder in ("docs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / ".mkdocs.yml", tmp_path)
    broken = "[page](docs/gone.md) [anchor](docs/load.md#gone) [script](examples/gone.py)"
    (tmp_path / "README.md").write_text(broken, encoding="utf-8")
    result = build_site(tmp_path, tmp_path / "site")
    assert result.returncode != 0
    assert [name for name in ("'gone.md'", "#gone", "gone.py") if name not in result.stderr] == []


@pytest.mark.slow
def test_first_example_on_a_workbook_with_the_future_in_it(tmp_path):
    days, is_on = pd.date_range("2024-01-01", periods=123), [day % 11 == 0 for day in range(123)]
    table = pd.concat(
        pd.DataFrame({"Shop": shop, "Day": days, "Units": [level * (1 + on) for on in is_on], "Deal": is_on})
        for shop, level in (("@home", 20), ("NA", 50))
    )
    table["Units"] = table["Units"].mask(table["Day"] > days[119])
    with pd.ExcelWriter(tmp_path / "own.xlsx") as workbook:
        pd.DataFrame([["Sales by shop"]]).to_excel(workbook, index=False, header=False)
        table.to_excel(workbook, index=False, startrow=2)
    script = ROOT / "examples" / "forecast_a_table.py"
    run_quietly(script, tmp_path, "own.xlsx", "--target", "Units", "--covariates", "Deal", "--holidays", "US")
    found = pd.read_csv(tmp_path / "forecast.csv", keep_default_na=False)
    assert list(found["Shop"]) == ["'@home"] * 3 + ["NA"] * 3
    assert list(found["Day"][:3]) == ["2024-04-30", "2024-05-01", "2024-05-02"]
    assert list(found["forecast"]) == pytest.approx([20, 40, 20, 50, 100, 50], rel=0.1)
    assert "would overwrite" in run(script, tmp_path, "forecast.csv").stderr
