"""Every public name says what it takes and gives, and every model whom it follows."""

import inspect
import re
from importlib import import_module

import pytest
from sklearn.base import BaseEstimator
from sktime.base import BaseObject

MODULES = [
    import_module(f"skcombine{name}")
    for name in ("", ".weighting", ".diagnostics", ".evaluation", ".metrics", ".plotting", ".datasets")
]
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]
ESTIMATORS = [one for one in PUBLIC if inspect.isclass(one) and issubclass(one, BaseEstimator | BaseObject)]
METHODS = {
    function.__qualname__: function
    for estimator in ESTIMATORS
    for name, member in inspect.getmembers(estimator, inspect.isroutine)
    if name[0] != "_" and (function := getattr(member, "__func__", member)).__module__.startswith("skcombine")
}
# sktime's hook for its own tests keeps sktime's docstring.
METHODS = {name: method for name, method in METHODS.items() if not name.endswith(".get_test_params")}
FUNCTIONS = METHODS | {one.__name__: one for one in PUBLIC if inspect.isfunction(one)}


def section(subject, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(^\w+\n-+$|\Z)", inspect.getdoc(subject) or "", re.DOTALL | re.MULTILINE)
    return found[1] if found else ""


def undocumented(subject):
    heads = [line.partition(" :")[0] for line in section(subject, "Parameters").splitlines() if line[:1] != " "]
    return set(inspect.signature(subject).parameters) - {"self", "cls", *re.findall(r"\w+", " ".join(heads))}


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda one: one.__name__)
def test_estimator(estimator):
    assert undocumented(estimator) == set()
    assert section(estimator, "References").strip()


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_function_or_method(name):
    assert undocumented(FUNCTIONS[name]) == set()
    assert section(FUNCTIONS[name], "Returns").strip()
