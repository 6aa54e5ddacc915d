import re
from importlib.metadata import version as _version
from pathlib import Path

import qiskit_dpss

project = html_title = "qiskit_dpss"
author = "The qiskit_dpss developers"
project_copyright = author
release = _version("qiskit-dpss")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["wide.css"]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks keep their outputs, and the tests run them
nb_merge_streams = True

add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_type_aliases = {
    name: name for name in (*qiskit_dpss.__all__, "ArrayLike", "PathLike") if name.endswith("Like")
} | {"Estimate": "Estimate"}
maximum_signature_line_length = 88
napoleon_use_ivar = True
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"


def copy_notebooks(app):
    """Sphinx reads only below docs/. Links are written for the repository, so they move too."""
    docs = Path(app.srcdir)
    for copy in docs.glob("tutorials/*.ipynb"):
        copy.unlink()
    for notebook in docs.parent.glob("tutorials/*.ipynb"):
        text = notebook.read_text("utf-8").replace("](../docs/", "](../")
        (docs / "tutorials" / notebook.name).write_text(text, "utf-8")


def link_to_copies(app, name, source):
    source[0] = source[0].replace("](../../tutorials/", "](../tutorials/")


def tidy_signature(app, what, name, item, options, signature, returns):
    """Hide private constructors. Unwrap the aliases that autodoc wraps inside a union."""
    if what == "class" and (item is qiskit_dpss.EstimationJob or ", _" in (signature or "")):
        return "", None
    wrapped = re.compile(r"TypeAliasForwardRef\('(\w+)'\)")
    return tuple(text and wrapped.sub(r"\1", text) for text in (signature, returns))


def setup(app):
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", link_to_copies)
    app.connect("autodoc-process-signature", tidy_signature)
