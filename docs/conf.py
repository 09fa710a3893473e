"""The manual as a site: `make docs`.

The source folder is the repository's root, so a relative link leads to the same file here as on GitHub.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import dcmg_gym

project = html_title = "dcmg-gym"
author = "The dcmg-gym developers"
release = dcmg_gym.__version__

root_doc = "docs/index"
include_patterns = ["*.md", "docs/*.md", "configs/data/*.md"]
exclude_patterns = [".*", "build", "runs"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 4
smartquotes = False  # It would turn the dashes of a command's flags into one.
default_role = "code"  # Docstrings mark code with single backticks.
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False


def unlink_folders(app, docname, source):
    """GitHub lists a folder. A site has no page for it, so only the link's text stays."""
    here = Path(app.srcdir, docname).parent

    def replace(link):
        return link[1] if (here / link[2]).is_dir() else link[0]

    source[0] = re.sub(r"\[([^\]]+)\]\(([\w./-]+)\)", replace, source[0])


def list_present_pages(app, docname, source):
    """An entry that ends in `*` is optional. A page that no entry matches is still an error."""
    here = Path(app.srcdir, docname).parent

    def replace(entry):
        return entry[1] if (here / f"{entry[1]}.md").exists() else ""

    if docname == root_doc:
        source[0] = re.sub(r"^([\w./-]+)\*$", replace, source[0], flags=re.M)


def is_record(thing):
    return isinstance(thing, type) and (hasattr(thing, "_fields") or dataclasses.is_dataclass(thing))


def hide_signature(app, what, name, thing, options, signature, returns):
    """A record's would repeat its fields."""
    return ("", None) if is_record(thing) else None


def show_fields(app, what, name, thing, options, lines):
    """A record's fields are described by the comments beside them, so they are shown as written."""
    if is_record(thing):
        names = "|".join(field for field in inspect.get_annotations(thing) if not field.startswith("_"))
        fields = re.findall(rf"^    (?:{names}): .*", inspect.getsource(thing), re.M)
        lines += ["", ".. code-block:: python", "", *fields, ""]


def skip_attributes(app, what, name, thing, skip, options):
    """A class's docstring or its fields describe them."""
    is_code = inspect.isroutine(thing) and callable(thing)
    return skip or (what == "class" and not (is_code or isinstance(thing, property)))


def setup(app):
    app.connect("autodoc-process-signature", hide_signature)
    app.connect("autodoc-process-docstring", show_fields)
    app.connect("autodoc-skip-member", skip_attributes)
    app.connect("source-read", list_present_pages)
    app.connect("source-read", unlink_folders)
