import pytest
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import pl_qnn as qnn

pytestmark = pytest.mark.conformance


@parametrize_with_checks(
    [
        qnn.QDNNClassifier(),
        qnn.QDNNRegressor(),
        qnn.QDNNClassifier(architecture="quantum"),
        qnn.QDNNRegressor(architecture="quantum"),
        qnn.DissipativeClassifier(),
        qnn.DissipativeRegressor(),
    ]
)
def test_scikit_learn_check(estimator, check):
    check(estimator)


def test_column_names_are_checked(tabular):
    check_dataframe_column_names_consistency(type(tabular).__name__, tabular)
