import warnings

import numpy as np
import pandas as pd
import pytest

from hs_ppl.errors import DataWarning, InputError
from hs_ppl.problem.inputs import regressions

pytestmark = pytest.mark.filterwarnings("error::hs_ppl.errors.DataWarning")

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.standard_normal((30, 10)), columns=list("abcdefghij"))
Y = RNG.standard_normal(30)
TUBES = RNG.choice(np.arange(10**6, 9 * 10**6), 30, replace=False)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (X.assign(tube=TUBES), "'tube' looks like an id"),
        (X.assign(row=np.arange(30)[::-1]), "'row' looks like an id"),
        (X.assign(batch_id=np.arange(30) % 3), "'batch_id' looks like an id"),
        (X.assign(depth=TUBES + 0.5), "'depth' is over 1,000 times"),
        (X.mask((X.index == 4)[:, None] & (X > -9), X + 500), "'row 5' lie far"),
        (X.assign(a=X["a"].mask(X.index == 2, -999)), "-999.*row 3, column 'a'"),
        (X.assign(a=X["a"].mask(X.index == 2, 99)), "99.*row 3, column 'a'"),
        (np.exp(X + 9).mask((X.index == 4)[:, None] & (X > -9), 0.4), "'row 5' lie far"),
    ],
    ids=["id", "count", "named id", "scale", "sample", "code", "rarer code", "small sample"],
)
def test_what_looks_unlike_the_rest_is_named(table, message):
    with pytest.warns(DataWarning, match=message):
        regressions(table, Y)


def test_ordinary_tables_raise_no_alarm():
    rng = np.random.default_rng(1)
    counts = rng.negative_binomial(2, 2 / (2 + rng.lognormal(5, 2, 3000)), (30, 3000))
    clinic = X.assign(
        age=rng.integers(20, 80, 30), income=rng.integers(9_000, 200_000, 30), dose=np.arange(30) % 3
    )
    assert (counts == 999).sum() > 1
    for table in (
        counts,
        counts[:, :5],
        clinic,
        rng.choice([-1, 1], (30, 9)),
        rng.binomial(2, 0.1, (30, 200)),
    ):
        assert regressions(table, Y)[0].X.shape == table.shape


def test_ids_among_the_numbers_are_not_paired_by_position():
    responses = pd.DataFrame({"tube": TUBES[::-1], "y": Y})
    for table in (X.assign(tube=TUBES), X.assign(vial=TUBES), X.set_axis(TUBES)):
        with (
            pytest.raises(InputError, match=r"'(tube|vial)'.*--id-column"),
            warnings.catch_warnings(action="ignore"),
        ):
            regressions(table, responses)


def test_a_programs_labels_stay_apart_with_a_warning():
    with pytest.warns(DataWarning, match="only in case"):
        assert set(regressions(X, Y, ["Known"] * 5 + ["known"] * 5)[0].groups) == {"Known", "known"}
