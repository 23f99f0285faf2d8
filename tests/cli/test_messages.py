"""The command's messages name its flags, and leave the user's own text alone."""

import ast
import re
from pathlib import Path

import pytest

import skcombine
from skcombine.cli._messages import reword


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("It is unclear. Pass dayfirst=True or dayfirst=False.", "It is unclear. Pass --dayfirst or --no-dayfirst."),
        ('Pass decimal="," or decimal=".".', 'Pass --decimal "," or --decimal ".".'),
        ('Total them with freq="D", aggregate="sum".', "Total them with --freq D --aggregate sum."),
        (
            "2 of 2 series failed in fit, the first being 'a': y.",
            "No series could be forecast. The first is 'a': The target.",
        ),
        ("fh reaches 9 steps ahead.", "--horizon reaches 9 steps ahead."),
        ("ValueError: y is NaN in every row.", "The target is blank in every row."),
        ("X's column 'y' is odd. Use pd.get_dummies.", "The column 'y' is odd."),
        ("Series 'X tz=1 NaN': y is low. See dropped_.", "Series 'X tz=1 NaN': The target is low."),
        ('Series "Joe\'s X" has no time.', 'Series "Joe\'s X" has no time.'),
    ],
)
def test_rewording(message, expected):
    assert reword(message) == expected


def spell(node):
    if isinstance(node, ast.JoinedStr):
        return "".join(map(spell, node.values))
    return str(node.value) if isinstance(node, ast.Constant) else "'value'"


def test_every_argument_that_regularize_advises_becomes_a_flag():
    advice = []
    for path in (Path(skcombine.__file__).parent / "preparation" / "tables").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and re.search("Warning$|ValueError", getattr(node.func, "id", "")):
                advice.append(spell(node.args[0]))
    advice = [text for text in advice if re.search(r"\w=", text) and "read_csv" not in text]
    assert len(advice) > 25
    for text in advice:
        assert not re.search(r"\w=", reworded := reword(text)), reworded
        assert [name for name in re.findall(r"(\w+)=", text) if f"--{name}" not in reworded] == [], reworded
