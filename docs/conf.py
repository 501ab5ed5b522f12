"""Build with: sphinx-build -W docs docs/_build"""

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
