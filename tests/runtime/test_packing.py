import json

import numpy as np
import pandas as pd
import pytest

from hs_ppl.priors.scales import Scales
from hs_ppl.runtime.packing import Packer, unpack


def round_trip(value):
    packer = Packer({})
    packer.pack([value])
    objects = json.loads(json.dumps(packer.objects, allow_nan=False))
    arrays = {dtype: np.concatenate(parts, axis=None) for dtype, parts in packer.arrays.items()}
    return unpack(objects, list(packer.names), arrays, {})[0]


def test_containers_keep_their_types():
    value = {1: (2.5, None, True), "names": ("a", "é", "", "a"), ("k",): [np.inf, [], ["0"] * 5]}
    assert round_trip(value) == value


@pytest.mark.parametrize(
    "array", [np.eye(3)[:, :2].T, np.zeros((4, 0)), np.array(3, np.int8), np.ones(2, bool), np.array(["a"])]
)
def test_arrays_keep_their_shape_and_type(array):
    np.testing.assert_array_equal(round_trip(array), array, strict=True)


def test_an_array_used_twice_is_stored_once():
    array = np.arange(3.0)
    first, second = round_trip([array, array])
    assert first is second


def test_records_come_back_as_their_class():
    scales = round_trip(Scales.pinned([0.5]))
    assert isinstance(scales, Scales) and scales.rate.tolist() == [np.inf]


@pytest.mark.parametrize("index", [None, "name", ["name", "count"]])
@pytest.mark.parametrize("rows", [0, 3])
def test_tables_come_back_equal(index, rows):
    table = pd.DataFrame(
        {
            "name": ["a", "b", "001"],
            "count": [1, 2, 3],
            "note": ["x", None, "NA"],
            "position": pd.array([1, None, 3], dtype="Int64"),
            "mean": [0.5, np.nan, -np.inf],
            "selected": [True, False, True],
        }
    ).iloc[:rows]
    table = table if index is None else table.set_index(index)
    pd.testing.assert_frame_equal(round_trip(table), table)
    pd.testing.assert_series_equal(round_trip(table["mean"]), table["mean"])


def test_categories_keep_their_order():
    column = pd.Series(pd.Categorical(["weak", "null"], ["null", "weak", "strong"], ordered=True))
    pd.testing.assert_series_equal(round_trip(column), column)


@pytest.mark.parametrize("target", ["fractions.Fraction", "hs_ppl.errors.listing"])
def test_only_the_packages_records_are_built(target):
    with pytest.raises(ValueError, match="not one of the package's records"):
        unpack([["record", [target, {}]]], [], {}, {})
