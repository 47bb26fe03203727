"""Sphinx's settings. `python -m docs.site` lays out the pages and then runs Sphinx with these."""

from importlib import resources

import fqrc

project = "fqrc"
release = fqrc.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_copybutton",
    "docs.site.formulas",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# Quotes and dashes stay as they are typed, as in the repository.
smartquotes = False

autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "pydata_sphinx_theme"
html_title = f"fqrc {release}"
html_math_renderer = "mathml"
html_show_sourcelink = False
html_copy_source = False
html_show_copyright = False
html_use_index = False
html_domain_indices = False
html_sidebars = {"index": [], "source/**": []}
html_theme_options = {"navbar_align": "left", "show_toc_level": 2, "footer_start": []}
html_css_files = ["site.css"]
# MathML needs a font with a table for mathematics, which many systems lack. ziamath ships one.
html_static_path = ["static", str(resources.files("ziamath.fonts") / "STIXTwoMath-Regular.ttf")]
