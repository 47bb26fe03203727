from benchmarks.common import ROOT
from benchmarks.report import PAGES, illustrations, pictures, render

for page in PAGES:
    (ROOT / page).write_text(render(page), "utf-8")
pictures.draw_all()
illustrations.draw_all()
