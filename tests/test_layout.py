"""Imports run one way, and only the adapter knows sktime's private side."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest
from sktime.forecasting.base import BaseForecaster

import skcombine

ROOT = Path(skcombine.__file__).parent
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}
# Each may import only those before it.
ORDER = [
    *("exceptions", "_core", "weighting", "_sktime", "preparation", "forecasters", "diagnostics", "evaluation"),
    *("combiners", "datasets", "metrics", "plotting", "distributed", "_warm_up", "_training", "cli", "__main__"),
]


def imports(module):
    """At any depth, so that a late import hides nothing; but not those that only a type checker runs."""
    guards = [
        node for node in SOURCES[module].body if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.dump(node.test)
    ]
    for_types = {node for guard in guards for node in ast.walk(guard)}
    for node in set(ast.walk(SOURCES[module])) - for_types:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in SOURCES else node.module


def test_packages_import_in_order():
    for module in set(SOURCES) - {"skcombine"}:
        for imported in imports(module):
            if imported == "skcombine":  # It holds the version, and loads everything else lazily.
                assert module.startswith("skcombine.cli."), module
            elif imported.startswith("skcombine"):
                assert ORDER.index(imported.split(".")[1]) <= ORDER.index(module.split(".")[1]), (module, imported)


def test_no_module_imports_itself_by_any_route():
    graph = {module: set(imports(module)) & set(SOURCES) for module in SOURCES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize(
    ("package", "strangers"),
    [
        ("_core", ("sktime",)),
        ("weighting", ("sktime",)),
        (r"forecasters\.\w+\._maths", ("sktime", "pandas", "skcombine._sktime")),
        ("combiners.engine", ("sktime", "skcombine._sktime", "skcombine.forecasters")),
    ],
)
def test_what_a_package_knows_nothing_of(package, strangers):
    modules = [module for module in SOURCES if re.match(f"skcombine.{package}", module)]
    assert len(modules) > 5
    assert [(module, name) for module in modules for name in imports(module) if name.startswith(strangers)] == []


def test_only_documented_hooks_of_sktime_are_overridden_or_called():
    hooks = {"_fit", "_predict", "_update", "_pretrain", "_get_fitted_params"}
    hooks |= {"_predict_quantiles", "_predict_interval", "_predict_var", "_predict_proba"}
    hooks |= {"_repr_mimebundle_"}  # Jupyter documents this one.
    private = {name for name in dir(BaseForecaster) if name[0] == "_" and name[1] != "_"}
    private = {name for name in private if callable(getattr(BaseForecaster, name))} - hooks
    assert "_check_X_y" in private
    for module, tree in SOURCES.items():
        used = {getattr(node, "attr", None) or getattr(node, "name", None) for node in ast.walk(tree)}
        assert used & private == set(), module
