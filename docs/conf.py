from importlib.metadata import version as _version

project = "qiskit_dpss"
author = "The qiskit_dpss developers"
project_copyright = author
release = _version("qiskit-dpss")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 2
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
