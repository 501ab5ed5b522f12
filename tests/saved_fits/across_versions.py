"""Save a fit of each kind of formula in one environment, and open it in another.

python tests/saved_fits/across_versions.py save|open FILE
"""

import pickle
import sys
from pathlib import Path

import numpy as np
from lifelines.datasets import load_rossi

import fidsurv

ROWS = load_rossi().assign(k=lambda x: np.array([*"abcd"])[x.index % 4], j=lambda x: x.index % 3)
CONTRASTS = ["poly", "sum", "helmert", "diff", "SAS", "treatment('b')"]
FORMULAS = [f"C(k, contr.{name}){rest}" for name in CONTRASTS for rest in ("", ":age", " * fin")]
FORMULAS += ["C(j, contr.poly)", "bs(age, df=4)", "poly(age, 2)", "scale(age) + center(prio)"]
FORMULAS += [f"{spline}(age, df=3, constraints='center')" for spline in ("cr", "cc", "cs")]
FORMULAS += [None, "age:k"]


def answers(fit):
    survival = fit.predict_survival_function(ROWS.head(9), [20])
    return [fit.summary.to_numpy().tolist(), survival.to_numpy().tolist()]


def save(path):
    saved = []
    for formula in FORMULAS:
        for fitter in (fidsurv.CoxRankFitter, fidsurv.PossibilityAFTFitter):
            try:
                fit = fitter(random_state=0, n_samples=50).fit(
                    ROWS, "week", "arrest", formula=formula
                )
            except ValueError as error:
                print(f"Not saved: {error}")
            else:
                expected = answers(fit)
                saved.append((formula, pickle.dumps(fit), expected))
    path.write_bytes(pickle.dumps(saved))


def reopen(path):
    saved = pickle.loads(path.read_bytes())
    for formula, state, expected in saved:
        for found, right in zip(answers(pickle.loads(state)), expected, strict=True):
            np.testing.assert_allclose(found, right, rtol=1e-5, err_msg=formula)
    print(f"{len(saved)} fits answer as they did")


if __name__ == "__main__":
    {"save": save, "open": reopen}[sys.argv[1]](Path(sys.argv[2]))
