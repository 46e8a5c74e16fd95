"""Sparse tables mean what their dense twins do."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import pl_qnn as qnn
from pl_qnn import _memory

FORMS = [
    sparse.csr_matrix,
    sparse.csc_array,
    sparse.coo_array,
    sparse.lil_matrix,
    lambda X: pd.DataFrame(X).astype(pd.SparseDtype(X.dtype, X.dtype.type(0))),
]


def test_one_hot_columns_go_through_a_pipeline(tabular, outputs, rng):
    codes = rng.integers(0, 3, (60, 2))
    y = codes[:, 0] == 1 if is_classifier(tabular) else codes @ [1.0, -2.0]
    tabular.set_params(max_iter=30, tol=None)
    found, expected = (
        make_pipeline(OneHotEncoder(sparse_output=flag), clone(tabular)).fit(codes, y)
        for flag in (True, False)
    )
    np.testing.assert_array_equal(outputs(found, codes), outputs(expected, codes))
    assert found.score(codes, y) > 0.9


@settings(max_examples=15)
@given(st.sampled_from(FORMS), st.sampled_from([float, np.float32, int, bool]), st.integers(0, 99))
def test_every_form_gives_the_dense_result(form, dtype, seed):
    rng = np.random.default_rng(seed)
    X, y = (
        (3 * rng.normal(size=(12, 4)) * (rng.random((12, 4)) < 0.4)).astype(dtype),
        rng.random(12),
    )
    regressor = qnn.DissipativeRegressor(random_state=0)
    found, expected = (clone(regressor).partial_fit(each, y) for each in (form(X), X))
    np.testing.assert_allclose(found.predict(form(X)), expected.predict(X), atol=1e-12)
    np.testing.assert_allclose(found.encode(form(X)), expected.encode(X), atol=1e-12)


@pytest.mark.parametrize("shape", [(10**6, 10**6), (4, 10**10)])
def test_a_table_too_large_to_fill_in_is_refused(tabular, shape):
    with pytest.raises(MemoryError, match=r"sparse X .* would need .*TruncatedSVD"):
        tabular.fit(sparse.csr_array(shape), np.arange(shape[0]) % 2)
    assert not hasattr(tabular, "n_features_in_")


def test_the_weights_of_a_wide_table_count_too(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 10**9)
    with pytest.raises(MemoryError, match="4 by 100,000"):  # the table itself takes 3 MB
        qnn.QDNNClassifier().fit(sparse.csr_array((4, 10**5)), [0, 1, 0, 1])


def test_a_prediction_fills_in_only_a_chunk_at_a_time(monkeypatch):
    X = sparse.random_array((4000, 200), density=0.01, format="csr", rng=0)
    regressor = qnn.DissipativeRegressor(n_qubits=2).partial_fit(X[:20], np.arange(20))
    expected = regressor.predict(X.toarray())
    monkeypatch.setattr(_memory, "CHUNK_BYTES", 10**6)
    tracemalloc.start()
    found, peak = regressor.predict(X), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert peak < 8 * 4000 * 200 / 3


def test_nan_in_a_sparse_table_is_refused(tabular):
    with pytest.raises(ValueError, match="NaN"):
        tabular.fit(sparse.csr_array([[np.nan], [1.0]]), [0, 1])
