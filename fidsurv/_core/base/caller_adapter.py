"""Tell when another library is the caller. Only this module looks at the call stack for that.

scikit-survival's scorers, scikit-learn's selectors and lifelines' test of proportional hazards make
the same calls as a user does, but read the answers in their own way.
"""

import inspect

# These pass a call on as it is. Anything else between a library and us is the user's own code,
# which must get the answers that it gets anywhere else.
_PASSING_ON = (
    "fidsurv.",
    "sklearn.pipeline.",
    "sklearn.model_selection.",
    "sklearn.utils.",
    "sksurv.",  # it gives a Pipeline its predictions of curves
)


def _callers_in(module: str) -> set[str]:
    """The functions of a module, or of a package, from which this call comes directly."""
    frame = inspect.currentframe()
    names = set()
    while frame is not None:
        where = f"{frame.f_globals.get('__name__')}."
        if where.startswith(f"{module}."):
            names.add(frame.f_code.co_name)
        elif not where.startswith(_PASSING_ON):
            break
        frame = frame.f_back
    return names


def wants_functions_of_time() -> bool:
    """scikit-survival's wrappers take a predicted curve as a function for each row."""
    return bool(_callers_in("sksurv.metrics"))


def wants_a_risk_score() -> bool:
    """Its scorers read `predict` as a risk, which is higher for earlier events."""
    return "score" in _callers_in("sksurv.metrics")


def wants_a_coefficient_for_each_column() -> bool:
    """scikit-learn's selectors pair `coef_` with the columns of X."""
    return bool(_callers_in("sklearn.feature_selection"))


def ignores_weights() -> bool:
    """lifelines' test counts each row once, against a variance that counts its weight."""
    return "proportional_hazard_test" in _callers_in("lifelines.statistics")
