"""Bring the README and the example scripts, which lie outside docs/, into the site."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {"examples/index.md": "# Examples\n\n"}
    for script in sorted((ROOT / "examples").rglob("*.py")):
        name, code = script.relative_to(ROOT).as_posix(), script.read_text(encoding="utf-8")
        pages[f"{name}.md"] = f"# `{name}`\n\n```python\n{code}```\n"
        if script.parent.name == "examples" and not script.name.startswith("_"):
            summary = code.splitlines()[0].strip('"')
            pages["examples/index.md"] += f"- [{script.name}]({script.name}.md): {summary}\n"
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    home = readme.replace("](docs/", "](").replace("](examples)", "](examples/index.md)")
    files.append(File.generated(config, "index.md", content=home))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """In the repository examples/ stands beside docs/, and in the site within it."""
    return re.sub(r"\]\(((?:\.\./)*)\.\./(examples/[^)]+\.py)\)", r"](\1\2.md)", markdown)


def on_page_content(html: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Without the dash that would lead to a description that is not there."""
    return re.sub(r'\u2013\s*<div class="doc-md-description">\s*</div>', "", html)
