"""MkDocs hooks that add the files outside `docs/` to the site.

The manual's links are written for the repository, so that it reads as plain Markdown. Here the
README becomes the home page, and each notebook, config or script that is linked becomes a page.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}  # and their site paths
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")  # the path in a relative link


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources = [*PAGES, *(f"docs/{file.src_uri}" for file in files.documentation_pages())]
    linked = {target(source, link) for source in sources for link in LINK.findall(read(source))}
    for path in sorted({*PAGES, *linked}):
        if not path.startswith("docs/") and (ROOT / path).is_file():
            listed = path.endswith((".md", ".ipynb"))
            level = InclusionLevel.INCLUDED if listed else InclusionLevel.NOT_IN_NAV
            text = markdown_of(path)
            files.append(File.generated(config, site_path(path), content=text, inclusion=level))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Point each link at the site's copy. MkDocs reports those that lead nowhere."""
    name = page.file.src_uri
    if page.file.generated_by and name not in PAGES.values():
        return markdown
    source = next((path for path in PAGES if PAGES[path] == name), f"docs/{name}")
    return LINK.sub(lambda link: site_path(target(source, link[0])), markdown)


def target(source: str, link: str) -> str:
    """Where a `link` in the file `source` leads. Both files are named from the root."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def site_path(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return PAGES.get(path, f"{path}.md")


def markdown_of(path: str) -> str:
    """The file as Markdown."""
    text, kind = read(path), path.rpartition(".")[2]
    if kind == "md":
        return text
    if kind != "ipynb":
        return f"# `{path}`\n\n{fenced(text, kind)}"
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
    parts = [fenced(source, "python") if cell == "code" else source for cell, source in cells]
    return "\n\n".join([*parts, f"To run this page, open `{path}` in Jupyter."])


def fenced(code: str, language: str) -> str:
    return f"````{language}\n{code.rstrip()}\n````"


def read(path: str) -> str:
    return (ROOT / path).read_text(encoding="utf-8")
