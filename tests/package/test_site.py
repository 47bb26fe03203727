"""The site leaves nothing out. Building it takes too long for a test, and is `make site`."""

from docs.site import contents
from tests.package.tools import ROOT


def test_every_page_is_in_the_site_once():
    pages = [path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/*.md")]
    pages += ["README.md", "benchmarks/RESULTS.md", "examples/README.md"]
    assert sorted(contents.listed_pages()) == sorted(pages), "edit docs/site/contents.py"


def test_every_example_is_in_the_gallery():
    scripts = [path.stem for path in ROOT.glob("examples/*.py")]
    assert sorted(contents.EXAMPLES) == sorted(scripts), "edit docs/site/contents.py"
