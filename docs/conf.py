"""Sphinx settings: the Markdown pages as they are, and the API reference from the docstrings."""

from typing import Any

project = "skrw"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
numpydoc_show_class_members = False


def _is_scikit_learns(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave out inherited methods, whose docstrings link into scikit-learn's own manual."""
    return (getattr(member, "__module__", None) or "").startswith("sklearn") or None


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _is_scikit_learns)
