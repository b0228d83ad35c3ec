"""How Sphinx builds the manual; `make docs` runs it."""

from napari_nlden import __version__

project = "napari-nlden"
author = "The napari-nlden developers"
copyright = "the napari-nlden developers"
release = __version__

extensions = ["myst_parser", "sphinx_copybutton"]
# Headings get GitHub's anchors, so that one link serves there and in the site.
myst_heading_anchors = 4
# Options such as --joint must keep their two hyphens.
smartquotes = False

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_show_sourcelink = False
html_theme_options = {"show_toc_level": 2}
