"""The yardstick itself: it is independent, it is right, and its rules can fail."""

import ast
from pathlib import Path

import numpy as np
import plain_estimators as plain
import pytest
import random_studies
import tolerances
from lifelines import CoxPHFitter, KaplanMeierFitter
from montecarlo import Z


@pytest.mark.parametrize("module", [plain, random_studies])
def test_the_plain_estimators_and_the_studies_import_nothing_of_the_library(module):
    imported = set()
    for node in ast.walk(ast.parse(Path(module.__file__).read_text())):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    assert {name.split(".")[0] for name in imported} <= {"numpy", "pandas", "scipy", "typing"}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    traits = random_studies.draw_traits(random_studies.TIMED_TRAITS, rng)
    traits |= {"n": 400, "risk": 0.6, "unit": 1, "ties": "monthly", "entry": "some late"}
    return random_studies.timed_rows(traits | {"weights": "counts", "strata": 4}, rng)


def table_of(rows, stratum=0):
    return plain.EventTable(*(rows[x].to_numpy() for x in ("entry", "time", "event")), stratum)


def test_kaplan_meier_is_that_of_lifelines(rows):
    table = table_of(rows)
    found = plain.kaplan_meier(table, rows.weight.to_numpy(float))[1:]
    # lifelines counts a subject as at risk at the very time of entry.
    entry = rows.entry + 1e-6
    peer = KaplanMeierFitter().fit(rows.time, rows.event, entry=entry, weights=rows.weight)
    np.testing.assert_allclose(found, peer.predict(table.times))


def test_cox_coefficients_are_those_of_lifelines(rows):
    rows = rows.assign(entry=0.0)
    table = table_of(rows, rows.stratum.to_numpy())
    model = plain.CoxModel(rows[["arm", "x"]].to_numpy(), table, rows.weight.to_numpy(float))
    peer = CoxPHFitter(strata="stratum")
    peer.fit(rows, "time", "event", weights_col="weight", formula="arm + x")
    np.testing.assert_allclose(model.coefficients, peer.params_, atol=1e-4)


@pytest.mark.parametrize("copies", [1, 5])
def test_redrawn_weights_give_the_error_of_a_mean_of_units(copies):
    rng = np.random.default_rng(0)
    values = rng.normal(size=500)
    units = np.repeat(np.arange(len(values)), copies)

    def mean(weights):
        return {"mean": np.average(values[units], weights=weights)}

    found = plain.redraw(mean, np.ones(len(units)), units, rng)["mean"]
    expected = values.std() / np.sqrt(len(values))
    assert found.error == pytest.approx(expected, rel=Z / np.sqrt(2 * plain.N_REDRAWS))


def test_each_rule_takes_a_right_answer_and_refuses_a_wrong_one():
    right = np.array([0, -1.96, 1.96])
    assert not tolerances.near_plain(right, 0, 1)
    for wrong in (right + 0.6, 1.4 * right, 0.7 * right, [0, -1, 3], np.nan * right):
        assert tolerances.near_plain(wrong, 0, 1)

    assert not tolerances.near_truth(right, 3)
    for wrong in (right, [0, 0, 0], np.nan * right):
        assert tolerances.near_truth(wrong, 6)

    times = np.linspace(0, 1, 1001)
    assert not tolerances.near_plain_quantile(0.5 + 0.02 * right, times, times, 0.02, 0.5)
    assert tolerances.near_plain_quantile(0.5 + 0.04 * right, times, times, 0.02, 0.5)

    assert not tolerances.near_plain_z(0.05, 1.96)
    assert not tolerances.near_plain_distance(0.1, 0.9, times)
    for wrong in (0.5, np.nan):
        assert tolerances.near_plain_z(wrong, 1.96)
        assert tolerances.near_plain_distance(wrong, 0.9, times)

    assert not tolerances.near_plain_roots(right, right, 2, 500)
    assert tolerances.near_plain_roots(1.2 * right, right, 2, 500)
    assert tolerances.accepts(1 / 1001, 1000)
