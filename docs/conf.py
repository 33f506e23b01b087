"""Build with ``sphinx-build -W docs docs/_build``."""

import fwref

project, release = "fwref", fwref.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["fwref.css"]
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
# Keep names that share a description, such as "nit, nfev, njev", in one entry.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
