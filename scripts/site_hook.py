"""For mkdocs. The pages are written to be read in the repository, so the site adopts two and mends their links."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
ADOPTED = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}


def on_files(files: Files, config: object) -> Files:
    for source, name in ADOPTED.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    folder = "" if page.file.src_uri in ADOPTED.values() else "docs"

    def mended(link: re.Match[str]) -> str:
        text, path, anchor = link[1], posixpath.normpath(posixpath.join(folder, link[2])), link[3]
        if path in ADOPTED or path.startswith("docs/"):
            return f"[{text}]({ADOPTED.get(path, path.removeprefix('docs/'))}{anchor})"
        return f"`{path}`" if text.startswith("`") else f"{text} (`{path}`)"  # source files are not on the site

    return re.sub(r"\[([^][]*)\]\((?!https?:)([^)#]+)([^)]*)\)", mended, markdown)
