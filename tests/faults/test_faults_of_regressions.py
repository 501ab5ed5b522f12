"""Tables on which release 0.4.0 gave a wrong regression, each beside its right result."""

import numpy as np
import pandas as pd
import pytest
from cases import cut
from lifelines.datasets import load_rossi

import fidsurv
from fidsurv import CoxRankFitter

ROSSI = load_rossi()
WEEKS = "week", "arrest"


@pytest.mark.parametrize("formula", [None, "fin"])
def test_the_order_of_categories_stands_when_one_is_unused(formula):
    fin = pd.Categorical.from_codes(ROSSI.fin, ["none", "aid", "other"])
    cox = CoxRankFitter().fit(ROSSI[list(WEEKS)].assign(fin=fin), *WEEKS, formula=formula)
    assert cox.hazard_ratios_.round(2).to_dict() == {"fin[T.aid]": 0.69}


@pytest.mark.parametrize("fitter", [CoxRankFitter, fidsurv.PossibilityAFTFitter])
@pytest.mark.parametrize("formula", ["age + week", "age + arrest", "age + age:np.log(week)"])
def test_the_outcome_is_no_covariate(fitter, formula):
    with pytest.raises(ValueError, match="is part of the outcome"):
        fitter().fit(ROSSI, *WEEKS, formula=formula)


def test_the_stop_of_rows_cut_at_every_event_may_enter_an_interaction():
    columns = {"formula": "age + age:week", "entry_col": "start"}
    cox = CoxRankFitter(firth=False).fit(cut(ROSSI, *WEEKS, 1), *WEEKS, **columns)
    # R's coxph(Surv(week, arrest) ~ age + tt(age), tt = function(x, t, ...) x * t)
    np.testing.assert_allclose(cox.params_, [0.02428673, -0.00374954], atol=1e-6)
    with pytest.raises(ValueError, match="is part of the outcome"):
        cox.fit(cut(ROSSI, *WEEKS, 26), *WEEKS, **columns)


@pytest.mark.parametrize("constraint", ["", ", constraints='center'"])
def test_the_advice_on_a_spline_beside_its_own_variable_works(constraint):
    with pytest.raises(ValueError, match="Leave `age` out"):
        CoxRankFitter().fit(ROSSI, *WEEKS, formula=f"age + cr(age, df=4{constraint})")
    CoxRankFitter().fit(ROSSI, *WEEKS, formula="cr(age, df=4, constraints='center')")
