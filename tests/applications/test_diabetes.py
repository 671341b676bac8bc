import numpy as np
import pandas as pd

from hs_ppl.applications.diabetes import diabetes


def test_terms_and_groups():
    X, y, groups = diabetes()
    assert X.shape == (len(y), 64) and groups.index.equals(X.columns)
    assert groups.value_counts().to_dict() == {"interaction": 45, "main": 10, "square": 9}


def test_terms_are_those_of_the_lars_package(shared_data):
    X, y, _ = diabetes()
    lars = pd.read_csv(shared_data / "diabetes64/X.csv.gz", index_col=0)
    # scikit-learn's copy of the measurements is rounded to four decimals.
    np.testing.assert_allclose(X, lars * np.sqrt(len(lars)), atol=5e-3)
    np.testing.assert_array_equal(y, pd.read_csv(shared_data / "diabetes64/y.csv.gz")["y"])
