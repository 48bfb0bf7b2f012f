"""The manual. Build it by `sphinx-build -W docs build/html`, with the extra `docs`."""

import shutil
from pathlib import Path

import control_ext

project, release = "control_ext", control_ext.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path, exclude_patterns = ["templates"], ["templates"]

smartquotes = False  # a prime is a derivative
default_role = "py:obj"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # .ci/notebooks.py runs them

html_theme = "sphinx_rtd_theme"
html_show_copyright = html_show_sourcelink = False
html_static_path, html_css_files = ["static"], ["layout.css"]

# Sphinx reads only what lies in its own folder.
here = Path(__file__).parent
shutil.copytree(
    here.parent / "notebooks",
    here / "notebooks",
    dirs_exist_ok=True,
    ignore=shutil.ignore_patterns(".*"),
)
