"""Sphinx settings: sphinx-build -W docs build/html"""

project = "capturerecap"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
default_role = "literal"
myst_heading_anchors = 3
napoleon_use_ivar = True
