"""Fill the docs' marked blocks and pictures from the saved results: `make docs`.

A page holds `<!-- begin: NAME -->` and `<!-- end -->`; what lies between is generated.
"""

import re

from benchmarks.common import ROOT, load
from benchmarks.report import studies, targets, timing

PAGES = ("benchmarks/RESULTS.md", "docs/accuracy.md")
_BLOCK = re.compile(r"(<!-- begin: (.+?) -->\n).*?(<!-- end -->)", re.S)


def source(name):
    if not studies.is_published(name):
        return "No run is saved."
    head = load(name)[0]
    machine = head["machine"]
    repeated = f" {head['repetitions']:,} repetitions a setting." if "repetitions" in head else ""
    return (
        f"From `{head['command']}`, on {machine['cores']} cores of an {machine['processor']} "
        f"({machine['vector instructions']}; fqrc {machine['fqrc']}, NumPy {machine['numpy']})."
        f"{repeated}"
    )


def block(name):
    if name.startswith("source of "):
        return source(name.removeprefix("source of "))
    if name == "study verdicts":
        return targets.verdicts()
    if name in studies.BLOCKS:
        return studies.BLOCKS[name]()
    if name in timing.BLOCKS:
        return timing.BLOCKS[name]()
    if name in timing.DASK_BLOCKS:
        return timing.DASK_BLOCKS[name](*load("out-of-core"))
    return timing.tables(load("timing")[1])[name]


def render(page):
    text = (ROOT / page).read_text("utf-8")
    return _BLOCK.sub(lambda found: f"{found[1]}{block(found[2])}\n{found[3]}", text)
