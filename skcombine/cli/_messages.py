"""Reword the library's errors and warnings for a reader who has typed flags and has never seen ``y``, ``X`` or ``fh``.

A message is reworded in three steps. Known pieces of advice are replaced by the command's own. Then each argument
that has a flag is written as that flag. Last, a sentence of advice that still needs Python is left out. The user's own
text, which messages always quote, is never changed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

from skcombine.cli._flags import READING_FLAGS

_FLAGS = {name: f"--{name}" for name in (*READING_FLAGS, "holidays", "pretrained", "preset", "outliers")}
_FLAGS |= {"available": "--available", "floor": "--floor", "cap": "--cap", "past_only": "--past-only"}
_FLAGS |= {"fh": "--horizon", "alpha": "--quantiles", "n_jobs": "--jobs", "sp": "--season"}

_QUOTED = re.compile(r"""(?<!\w)'(?:[^'\\]|\\.)*'(?!\w)|(?<![\w=])"[^"\s][^"]*\w'[^"]*"(?!\w)""")
_MASK = re.compile("\0(\\d+)\0")
_ADVICE = (
    (r"\b(?:Value|Type)Error: ", ""),
    (r"call \.fillna\(0\) on the result", "pass --aggregate sum, with the table's --freq"),
    (r"inserted as NaN", "treated as missing"),
    (r"If a name is NA or None, .*?ffill\(\)\.", "If a name is written only in its first row, repeat it in every row."),
    (r"Read the file with pd\.read_csv\(.*?\)\.", "Save the file with one separator throughout."),
    (r"Leave them out of y; in X they are static covariates\.", "To use them, name them in --covariates."),
    (r"total it, e\.g\. with y\.resample\(.*?\)\.sum\(\)", "pass --freq and --aggregate sum"),
    (r"Resample it, e\.g\. with y\.resample\(.*?\)\.mean\(\)", "Pass --freq and --aggregate"),
    (r"State it with periods, e\.g\. .*? a month", "State it with --freq"),
    (r"Rename it, for example with y\.rename_axis\(.*\)", "Rename that column"),
    (r",? or pass a list of dates", ""),
    (r"\bAutoCombiner needs (.*?) with these settings", r"A forecast needs \1"),
    (r", or choose a simpler model| To forecast the net figure, use Combiner\.", ""),
    (r"Pass (?:X|the column) up to the end of the horizon", "Add rows for the future with that column filled in"),
    (r"into a flag with stock > 0", "into 1 for in stock and 0 for out of stock"),
    (r"^(\d+) of \1 series failed in \w+, the first being", "No series could be forecast. The first is"),
    (r"needs an index of dates.*? out\.", "needs a table with dates. Leave it out."),
    (r"Check the file, and the options that it was read with", "Check the file"),
    (r"\bfreq=(\S+), aggregate=", r"freq=\1 aggregate="),
    (r"\bseries=\[\]", "--series with no name after it"),
    (r"\bdayfirst=True\b", "--dayfirst"),
    (r"\bdayfirst=False\b", "--no-dayfirst"),
    (r"must be None, a number", "must be a number"),
    (r"one of None, ", "one of "),
    (r"\b(?:power=0|log=True)(?= takes| needs)", "The model"),
    (r"\bSet (?=\w+=)", "Pass "),
    (r"\b[Ss]ee anomalies_", "The report lists them"),
    (r"(?:; see| See) \w+_\.", lambda found: "." if found[0][0] == ";" else ""),
    (r"\bmark it as missing with NaN", "leave it blank"),
    (r"\bNaN\b", "blank"),
)
_NAMES = "|".join(_FLAGS)
_ARGUMENT = re.compile(rf'\b({_NAMES})=(?:"([^"]*)"|(?=(\0|[\w\[-])))?')
# An argument's name is often an ordinary word too, so it counts as the argument only in these phrases.
_BARE_ARGUMENT = re.compile(
    rf"(?:^|(?<=[.:] ))({_NAMES})(?= (?:must|needs|names|holds|cannot|is|has)\b)"
    rf"|(?<=Pass )({_NAMES})\b|(?<=leave )({_NAMES})(?= out)|`?\b(fh|n_jobs|past_only|sp)\b`?"
)
_VARIABLES = (
    (r"\bX's column\b", "the column"),
    (r"\bX's\b", "the covariate"),
    (r"\bX has\b", "the covariates have"),
    (r"\bX (is|was)\b", lambda found: f"the covariates {'are' if found[1] == 'is' else 'were'}"),
    (r"(?<![\w.])X\b(?!\.\w)", "the covariates"),
    (r"(?<![\w.(])y\b(?!\.\w)", "the target"),
)
_PYTHON = re.compile(r"\w=|\w\(|\b(?:pd|np|y|X|skcombine)\.\w|[a-z]_\b|\bextra_forecasters\b|\bAutoCombiner\.")
_SENTENCE_END = re.compile(r"(?<=\.)(?<!e\.g\.) (?=[A-Z])")


class InputError(Exception):
    """The flags or the file cannot be used. The message is already in the command's own terms."""


@contextmanager
def explaining_errors() -> Iterator[None]:
    """Raise the errors by which the library refuses its input as an ``InputError``, in the command's terms."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise InputError(reword(str(error))) from error
    except (ImportError, OSError) as error:
        raise InputError(str(error)) from error


def reword(message: str) -> str:
    """Return a message of the library with the command's flags in place of Python's arguments."""
    quoted: list[str] = []

    def mask(found: re.Match[str]) -> str:
        quoted.append(found[0])
        return f"\0{len(quoted) - 1}\0"

    text = _QUOTED.sub(mask, message)
    for pattern, replacement in _ADVICE:
        text = re.sub(pattern, replacement, text)
    text = _BARE_ARGUMENT.sub(lambda found: _FLAGS[found[found.lastindex or 0]], _ARGUMENT.sub(_write_flag, text))
    for pattern, replacement in _VARIABLES:
        text = re.sub(pattern, replacement, text)
    text = re.sub(r"(^|\. |: )the (?=target|covariate|column)", r"\1The ", text)
    cause, *advice = _SENTENCE_END.split(text)
    text = " ".join([cause, *(sentence for sentence in advice if not _PYTHON.search(sentence))])
    return _MASK.sub(lambda found: quoted[int(found[1])], text)


def _write_flag(found: re.Match[str]) -> str:
    name, value, follows = found.groups()
    if value is not None:
        # A punctuation mark keeps its quotes, or else it would seem to belong to the sentence.
        return f"{_FLAGS[name]} {value}" if re.fullmatch(r"[\w/+-]+", value) else f'{_FLAGS[name]} "{value}"'
    return _FLAGS[name] + (" " if follows else "")


def remove_control_characters(text: str) -> str:
    """Return the text with escapes such as \\x1b in place of the characters that a terminal would act on."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)
