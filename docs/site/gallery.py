"""A page for each example, with its pictures, its printed output and its code."""

import ast
import html
import shutil

from docs.site import pages, runs
from docs.site.contents import EXAMPLES, ROOT

INDEX = "examples/index.md"


def write_gallery() -> None:
    """Write the examples' pages, and put a card for each before the index's first section."""
    cards = []
    for name, (title, _) in EXAMPLES.items():
        pictures = write_example(name)
        cards.append(card(name, title, pictures))
    grid = "\n".join(['<div class="gallery">', *cards, "</div>"])
    contents = pages.toctree([f"examples/{name}.md" for name in EXAMPLES], ":hidden:")

    text = (pages.SOURCE / INDEX).read_text("utf-8")
    opening, heading, sections = text.partition("\n## ")
    pages.write(INDEX, f"{opening}\n{contents}\n{grid}\n{heading}{sections}")


def card(name: str, title: str, pictures: list[str]) -> str:
    if pictures:
        # Sphinx has put the picture there for the example's own page.
        face = f'<img src="../_images/{pictures[0]}" alt="" loading="lazy">'
    else:
        face = f"<code>{name}.py</code>"
    return f'<a href="{name}.html"><div>{face}</div><p>{html.escape(title)}</p></a>'


def write_example(name: str) -> list[str]:
    """Write one example's page, and return the names of its pictures."""
    title, data_name = EXAMPLES[name]
    code = (ROOT / "examples" / f"{name}.py").read_text("utf-8")
    description = ast.get_docstring(ast.parse(code)) or ""
    summary = description.partition("\n\n")[0]
    header = "---\nhtml_theme.sidebar_secondary.remove: true\n---"
    parts = [header, f"# {title}", summary]

    pictures = []
    results = runs.results_of(name)
    if results is None:
        parts.append(
            f"```{{note}}\nThis example was not run for this copy of the site. It needs "
            f"`{data_name}` in the folder that `FQRC_DATA_DIR` names. "
            f"[The list of examples](index.md) says where to get that data.\n```"
        )
    else:
        # The picture that is named after the script comes first.
        for path in sorted(results.glob("*.png"), key=lambda path: (path.stem != name, path)):
            picture = f"example-{path.name}"
            shutil.copy(path, pages.SOURCE / "examples" / picture)
            pictures.append(picture)
            link = f":target: ../_images/{picture}"
            parts.append(f"```{{image}} {picture}\n:alt: {title}\n{link}\n```")
        printed = (results / runs.PRINTED).read_text("utf-8")
        parts += ["## Output", f"```text\n{printed}```"]

    parts += ["## Code", f"This is `examples/{name}.py`.", f"```python\n{code}```"]
    pages.write(f"examples/{name}.md", "\n\n".join(parts) + "\n")
    return pictures
