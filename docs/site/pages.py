"""The repository's pages, copied for Sphinx with all that they link to."""

import os
import re
import shutil
from pathlib import Path

from docs.site.contents import EXAMPLES, ROOT

SOURCE = ROOT / "build" / "site-source"
# Code is matched too, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"```.*?```|`[^`]*`|\]\((?P<path>[^)#:\s]+)(?=[)#])", re.DOTALL)
LANGUAGES = {".py": "python", ".pyx": "cython", ".pxd": "cython", ".c": "c", ".h": "c"}
PICTURES = (".png", ".svg")


def write(name: str, text: str) -> None:
    path = SOURCE / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def append(name: str, text: str) -> None:
    write(name, (SOURCE / name).read_text("utf-8") + "\n" + text)


def site_name(page: str) -> str:
    return page.replace("README.md", "index.md")


def toctree(names: list[str], *options: str) -> str:
    entries = ["/" + name for name in names]
    return "\n".join(["```{toctree}", *options, "", *entries, "```", ""])


def write_part(name: str, title: str, groups: dict[str, list[str]]) -> None:
    """The first page of a part of the site, which lists the others."""
    lists = []
    for caption, pages in groups.items():
        lists.append(toctree(pages, f":caption: {caption}", ":maxdepth: 1"))
    write(name, "\n".join([f"# {title}", "", *lists]))


def copy_page(page: str) -> None:
    """Copy a page, and point its links at their targets' places in the site."""
    folder = (ROOT / page).parent

    def redirect(match: re.Match[str]) -> str:
        if match["path"] is None:
            return match[0]
        target = (folder / match["path"]).resolve()
        if not target.exists():
            raise SystemExit(f"{page} links to {match['path']}, which does not exist.")
        relative = os.path.relpath(ROOT / bring(target), folder)
        return "](" + Path(relative).as_posix()

    text = (ROOT / page).read_text("utf-8")
    write(site_name(page), CODE_OR_LINK.sub(redirect, text))


def bring(target: Path) -> str:
    """Make sure that the site has a file of the repository, and return its name there."""
    name = target.relative_to(ROOT).as_posix()
    if target.suffix == ".md":
        return site_name(name)
    if target.parent == ROOT / "examples" and target.stem in EXAMPLES:
        return f"examples/{target.stem}.md"
    if target.suffix in PICTURES:
        (SOURCE / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(target, SOURCE / name)
        return name

    if target.is_dir():
        files = sorted(path for path in target.iterdir() if path.suffix in LANGUAGES)
        body = "\n".join(f"- [`{path.name}`](/{bring(path)})" for path in files)
    else:
        language = LANGUAGES.get(target.suffix, "text")
        body = f"````{language}\n{target.read_text('utf-8')}````"
    # Web servers often hide the folders whose names begin with a dot.
    page = f"source/{name.lstrip('.')}.md"
    header = "---\norphan: true\nno-search: true\nhtml_theme.sidebar_secondary.remove: true\n---"
    write(page, f"{header}\n\n# `{name}`\n\n{body}\n")
    return page
