"""The manual as a site. Its sources are the README, docs/ and notebooks/, as a code host shows them."""

import sys
from pathlib import Path

import jaxcredit

sys.path.insert(0, str(Path(__file__).parent))

project = "jaxcredit"
release = jaxcredit.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "contents", "mathml", "reference"]

root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst", "notebooks/*.ipynb", "configs/data/SOURCES.md"]
exclude_patterns = [".*", "**/.*", "build", "results"]

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
# As on a code host, "$5 and $6" is no formula.
myst_dmath_allow_space = False
myst_dmath_allow_digits = False
nb_execution_mode = "off"  # the notebooks are stored with their outputs
smartquotes = False  # it would turn --option into a dash

default_role = "py:obj"  # a public name in a docstring's backticks is a link
autodoc_default_options = {"members": True, "inherited-members": "BaseException, tuple"}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"jaxcredit {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_search_summary = False  # a browser would refuse to fetch the excerpts from local files
html_copy_source = False
html_show_copyright = False
