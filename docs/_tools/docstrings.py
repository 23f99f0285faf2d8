"""Fit our docstrings to the reference pages."""

import re

import griffe

PARAMETER = re.compile(r"^(\w[\w, ]*) : (.*?)(?:, optional|, default=.*)?$", re.MULTILINE)


class AsWritten(griffe.Extension):
    """Keep each parameter's type in the docstring's own words, which griffe would try to read as Python."""

    def on_module(self, *, mod: griffe.Module, **_: object) -> None:
        mod.docstring = None  # each page has its own opening

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if any(cls.name in (module.exports or ()) for module in (cls.package, *cls.package.modules.values())):
            keep_types(cls.docstring)
        else:
            cls.docstring = None  # a base class is there for its methods alone

    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        keep_types(func.docstring)


def keep_types(docstring: griffe.Docstring | None) -> None:
    if docstring is None:
        return
    types = {name: kind for names, kind in PARAMETER.findall(docstring.value) for name in names.split(", ")}
    for section in docstring.parsed:
        for parameter in section.value if section.kind is griffe.DocstringSectionKind.parameters else ():
            parameter.annotation = kind = types.get(parameter.name)
            if kind and kind.startswith("as in "):
                parameter.annotation, parameter.description = None, f"A{kind[1:]}. {parameter.description}"
