"""Build with: sphinx-build -W docs docs/_build"""

import re

from docutils import nodes

import fidsurv

project = "fidsurv"
copyright = "The fidsurv developers"
release = fidsurv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
html_theme = "furo"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_title = f"fidsurv {release}"

autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    # Show what our own base classes give, but not what scikit-learn's and lifelines' do.
    "inherited-members": (
        "BaseEstimator, _MetadataRequester, KaplanMeierFitter, UnivariateFitter, Mapping, "
        "ParametricUnivariateFitter"
    ),
    "exclude-members": "set_fit_request, set_predict_request, set_score_request",
}
numpydoc_show_class_members = False


def number_citations(app, doctree, page):
    """On a Markdown page, numpydoc leaves the hash in the label of each citation."""
    for text in list(doctree.findall(nodes.Text)):
        if found := re.fullmatch(r"\[R[0-9a-f]+-(\d+)\]", text):
            text.parent.replace(text, nodes.Text(f"[{found[1]}]"))


def setup(app):
    app.connect("doctree-resolved", number_citations)
