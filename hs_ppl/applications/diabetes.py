"""The demonstration data: diabetes progression (Efron, Hastie, Johnstone and Tibshirani, 2004)."""

from itertools import combinations

import pandas as pd

_SERUM = {"s1": "tc", "s2": "ldl", "s3": "hdl", "s4": "tch", "s5": "ltg", "s6": "glu"}


def diabetes() -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Load scikit-learn's diabetes data, expanded to the 64 terms of the quadratic model.

    Returns
    -------
    X : pandas.DataFrame
        442 patients × 10 main effects, 9 squares (sex has two values) and 45 interactions. Every
        column has mean 0 and standard deviation 1.
    y : pandas.Series
        The progression of the disease after one year.
    groups : pandas.Series
        For each column of ``X``: ``"main"``, ``"square"`` or ``"interaction"``.
    """
    from sklearn.datasets import load_diabetes

    measured, progression = load_diabetes(return_X_y=True, as_frame=True)
    main = measured.rename(columns=_SERUM)
    terms = {
        "main": dict(main.items()),
        "square": {f"{name}^2": main[name] ** 2 for name in main if name != "sex"},
        "interaction": {f"{one}:{two}": main[one] * main[two] for one, two in combinations(main, 2)},
    }
    X = pd.DataFrame({name: column for columns in terms.values() for name, column in columns.items()})
    groups = pd.Series({name: group for group, columns in terms.items() for name in columns}, name="group")
    return (X - X.mean()) / X.std(ddof=0), progression.rename("progression"), groups
