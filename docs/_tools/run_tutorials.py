"""Run the tutorials, and renew their pictures and the output that stands under their code."""

import contextlib
import io
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[1]
CODE_AND_OUTPUT = re.compile(r"```python\n(.*?)```\n(\n```text\n.*?```\n)?", re.DOTALL)


def with_output(page: str) -> str:
    """A page's blocks share their variables, as cells of a notebook do."""
    variables: dict[str, object] = {}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[1], variables)
        plt.close("all")
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{block[1]}```\n" + (f"\n```text\n{lines}```\n" if lines else "")

    return CODE_AND_OUTPUT.sub(run, page)


warnings.filterwarnings("ignore", ".*Suspect readings")
with contextlib.chdir(DOCS / "images"):
    for path in sorted((DOCS / "tutorials").glob("*.md")):
        path.write_text(with_output(path.read_text(encoding="utf-8")), encoding="utf-8")
