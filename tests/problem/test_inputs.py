import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hs_ppl.errors import DataWarning, InputError
from hs_ppl.problem.inputs import regressions
from hs_ppl.problem.matrices import match_columns

pytestmark = pytest.mark.filterwarnings("error::hs_ppl.errors.DataWarning")

VALUES = np.arange(15.0).reshape(5, 3) ** 2
IDS = list("pqrst")
X = pd.DataFrame(VALUES, index=IDS, columns=list("abc"))
Y = pd.Series([1.0, 4, 2, 8, 5], index=IDS, name="height")
PLAIN_X, PLAIN_Y = X.reset_index(drop=True), Y.reset_index(drop=True)


def with_cell(table, row, column, value):
    table = table.astype(object if isinstance(value, str) else float)
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    "convert", [np.array, np.ndarray.tolist, np.float32, sparse.csr_array, np.ma.array, pd.DataFrame]
)
def test_every_kind_of_array_gives_the_same_regression(convert):
    (data,) = regressions(convert(VALUES), Y.tolist())
    assert (data.name, data.predictors, data.groups) == ("y", ("x0", "x1", "x2"), ("all",) * 3)
    assert data.X.dtype == float and data.covariates.shape == (5, 0)
    np.testing.assert_array_equal(data.X, VALUES)


def test_tables_are_joined_by_id_and_the_unmatched_are_listed():
    other = pd.concat([Y.drop("q").iloc[::-1], pd.Series({"z": 9.0})])
    with pytest.warns(DataWarning) as said:
        (data,) = regressions(X, other)
    np.testing.assert_array_equal(data.X, X.drop("q"))
    np.testing.assert_array_equal(data.y, Y.drop("q"))
    assert all(part in " ".join(str(each.message) for each in said) for part in ("'q'", "'z'", "order"))


def test_shuffled_integer_indexes_are_ids():
    with pytest.warns(DataWarning, match="order"):
        (data,) = regressions(PLAIN_X.iloc[[4, 0, 2]], PLAIN_Y.iloc[[2, 4, 0]])
    assert data.y.tolist() == [5, 1, 2]


def test_number_and_text_ids_match():
    with pytest.warns(DataWarning, match="order"):
        (data,) = regressions(X.set_axis([1.0, 2, 3, 4, 5]), Y.set_axis(list("54321")))
    assert data.y.tolist() == Y.tolist()[::-1]


def test_pairing_by_position_is_said_when_one_table_has_ids():
    with pytest.warns(DataWarning, match="by position"):
        regressions(X, PLAIN_Y)


def test_samples_in_columns_are_recognised_by_their_ids():
    with pytest.warns(DataWarning, match="transposed"):
        (data,) = regressions(X.T, Y)
    np.testing.assert_array_equal(data.X, VALUES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((VALUES.T, Y.to_numpy()), "samples in columns"),
        ((VALUES, [1, 2]), "5 rows but y has 2"),
        ((np.zeros((5, 2, 2)), Y), r"\(5, 2, 2\)"),
        (([[1, 2], [3]], [1, 2]), "rectangular"),
        (("X.csv", Y), "read_table"),
        ((VALUES[:, :0], Y), "empty"),
        ((VALUES * 1j, Y), "real numbers"),
        ((X.assign(day=pd.Timestamp(0)), Y), "'day'"),
        ((X.assign(site=list("uvwxy")), Y), "'site' holds text"),
        ((with_cell(X, "r", "b", "12 kg"), Y), "'12 kg' at sample 'r', column 'b'"),
        ((with_cell(X, "r", "b", np.inf), Y), "sample 'r', column 'b'"),
        ((np.ma.masked_equal(VALUES, 16), Y.to_numpy()), "row 2, column 'x1'"),
        ((X, Y.astype("Float64").where(Y != 8)), "sample 's', column 'height'"),
        ((X.set_axis(list("aab"), axis=1), Y), "named 'a'"),
        ((X.assign(height=Y), Y), "also a column"),
        ((X.set_axis(list("ppqrs")), Y), "repeats the sample ids 'p'"),
        ((X, Y.set_axis(list("vwxyz"))), "share no sample id"),
        ((X.set_axis(list("01234")), Y.set_axis(list("12345"))), "from 0 and from 1"),
        ((PLAIN_X.iloc[::-1], PLAIN_Y), "by label or by position"),
        ((X, Y.iloc[::-1], None, np.arange(5)), "covariates has no sample ids"),
        ((X, Y, None, X[["a"]]), "'a': in both"),
        ((X, Y, ["u", "v"]), "3 predictors"),
        ((X, Y, {"a": "u", "c": "v"}), "no label for the predictors 'b'"),
        ((X, Y, {"u": ["a", "b"], "v": ["c"]}), "mapping from predictor to label"),
        ((X, Y, None, None, "ignore"), "Unknown"),
        (([X, X], Y), "list or dict"),
        (([X, X], [Y]), "y has 1 entries"),
        (({"u": X, "v": X}, {"u": Y, "w": Y}), "'v', 'w'"),
        (([X, X.iloc[:2].to_numpy()], [Y, Y]), "X of 'y1'"),
    ],
)
def test_faults_are_refused_with_their_place(arguments, message):
    with pytest.raises(InputError, match=message):
        regressions(*arguments)


def test_groups_by_name_follow_the_columns():
    with pytest.warns(DataWarning, match="'d'"):
        (data,) = regressions(X, Y, pd.Series({"c": 2, "d": 2, "a": 1, "b": 1}))
    assert data.groups == ("1", "1", "2")


def test_dropping_leaves_out_the_sample_everywhere():
    with pytest.warns(DataWarning, match="1 of 5 samples.*'q'"):
        (data,) = regressions(with_cell(X, "q", "a", np.nan), Y, covariates=np.arange(5), missing="drop")
    assert data.y.tolist() == Y.drop("q").tolist() and data.covariates[:, 0].tolist() == [0, 2, 3, 4]


def test_imputing_uses_the_aligned_samples_and_never_the_response():
    holed = with_cell(X, "q", "a", np.nan)
    with pytest.warns(DataWarning):
        (data,) = regressions(holed, Y.drop("t").where(Y != 1), missing="impute")
    assert data.X[0, 0] == pytest.approx(X.loc[["p", "r", "s"], "a"].mean())
    assert data.y.tolist() == [4, 2, 8] and np.isnan(holed.loc["q", "a"])


def test_categorical_covariates_are_coded_and_coded_again_for_new_rows():
    covariates = pd.DataFrame({"age": [3, 1, 4, 1, 5], "site": list("vuwuv")}, index=IDS)
    with pytest.warns(DataWarning, match="'site' was coded"):
        (data,) = regressions(X, Y, covariates=covariates)
    assert data.covariate_names == ("age", "site[v vs u]", "site[w vs u]")
    assert data.covariates[:3].tolist() == [[3, 1, 0], [1, 0, 0], [4, 0, 1]]
    assert match_columns(covariates.iloc[[2]], data.covariate_names, "covariates").tolist() == [[4, 0, 1]]
    with pytest.raises(InputError, match="holds 'z'"):
        match_columns(covariates.assign(site="z"), data.covariate_names, "covariates")


def test_many_ragged_regressions_by_name():
    found = regressions(
        {"u": X, "v": X.iloc[:4, :2]}, {"v": Y.iloc[:4], "u": Y}, {"u": list("ggh"), "v": list("hg")}
    )
    assert [(data.name, data.X.shape, data.groups) for data in found] == [
        ("u", (5, 3), ("g", "g", "h")),
        ("v", (4, 2), ("h", "g")),
    ]


def test_columns_of_y_share_one_array_and_lose_only_their_own_samples():
    responses = np.column_stack([Y, -Y, Y.where(Y != 4)])
    with pytest.warns(DataWarning, match="'y2'"):
        found = regressions(VALUES, responses, missing="drop")
    assert found[0].X is found[1].X
    assert [(data.name, len(data.y)) for data in found] == [("y0", 5), ("y1", 5), ("y2", 4)]


def test_new_columns_are_matched_by_name_or_position():
    names = ("a", "b", "c")
    np.testing.assert_array_equal(match_columns(X.iloc[:, ::-1].assign(note="n"), names, "X"), VALUES)
    for row in (VALUES[1], X.loc["q"].iloc[::-1]):
        np.testing.assert_array_equal(match_columns(row, names, "X"), VALUES[[1]])
    for table, message in ((X[["a", "c"]], "lacks.*'b'"), (VALUES[:, :2], "2 columns"), (X / 0, "missing")):
        with pytest.raises(InputError, match=message):
            match_columns(table, names, "X")
