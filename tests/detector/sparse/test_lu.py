import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from detector.sparse import lu


def test_solves_agree_with_a_dense_inverse(monkeypatch):
    monkeypatch.setattr(lu, "BLOCK", 3)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 40, 2)) @ [1, 1j]
    matrix = values * (rng.random((40, 40)) < 0.08) + np.diag(rng.permutation(np.geomspace(0.01, 10, 40)))
    factors, inverse = lu.substitutions(splu(sparse.csc_array(matrix))), np.linalg.inv(matrix)
    assert (factors.row_order != factors.column_order).any()
    some = np.array([3, 17, 3, 39, 0])
    np.testing.assert_allclose(lu.solve(factors, values[0]), inverse @ values[0], atol=1e-9)
    np.testing.assert_allclose(lu.inverse_columns(factors, some), inverse[:, some], atol=1e-9)
    np.testing.assert_allclose(lu.inverse_rows(factors, some), inverse[some], atol=1e-9)
    np.testing.assert_allclose(lu.solve(factors, values[:, :3]), inverse @ values[:, :3], atol=1e-9)
    np.testing.assert_allclose(lu.solve(lu.transposed(factors), values[0]), inverse.T @ values[0], atol=1e-9)
    np.testing.assert_allclose(lu.inverse_block(factors, some), inverse[np.ix_(some, some)], atol=1e-9)
    for count in (0, 10, 400):
        rows, columns = rng.integers(40, size=(2, count))
        np.testing.assert_allclose(lu.inverse_entries(factors, rows, columns), inverse[rows, columns], atol=1e-9)
