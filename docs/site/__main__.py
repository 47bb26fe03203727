"""Build the site into build/site: `python -m docs.site`, from the root of the repository.

The Markdown pages are written for reading in the repository, so they hold nothing of Sphinx's. They
are copied to build/site-source, with the pages that only the site has, and Sphinx builds that.
"""

import shutil
import sys

from sphinx.cmd.build import build_main

from docs.site import contents, gallery, pages, reference
from docs.site.contents import ROOT

OUTPUT = ROOT / "build" / "site"

for folder in (pages.SOURCE, OUTPUT):
    shutil.rmtree(folder, ignore_errors=True)

for page in contents.listed_pages():
    pages.copy_page(page)
gallery.write_gallery()
docstring_pages = reference.write_reference()

pages.write_part("user-guide.md", "User guide", contents.USER_GUIDE)
pages.write_part("how-it-works.md", "How it works", contents.METHOD)
pages.write_part("reference.md", "Reference", contents.REFERENCE | docstring_pages)
pages.write_part("project.md", "Project", contents.PROJECT)
parts = ["user-guide.md", "examples/index.md", "how-it-works.md", "reference.md", "project.md"]
pages.append("index.md", pages.toctree(parts, ":hidden:"))

options = ["--fail-on-warning", "--nitpicky", "--quiet"]
options += ["--conf-dir", str(ROOT / "docs" / "site")]
options += ["--doctree-dir", str(pages.SOURCE / ".doctrees")]
status = build_main([*options, str(pages.SOURCE), str(OUTPUT)])
if status == 0:
    print("Open", OUTPUT / "index.html")
sys.exit(status)
