import numpy as np
import pytest
from scipy import sparse

from pldp.base.arrays import Rows
from pldp.numerics.fixed_point import exact
from pldp.numerics.fixed_point.krylov import by_krylov
from pldp.numerics.fixed_point.sweeps import by_sweeps


def scattered(size):
    random = np.random.default_rng(size)
    rows, columns = np.repeat(np.arange(size), 4), random.integers(size, size=4 * size)
    return 0.99 * sparse.csr_array((random.dirichlet(np.ones(4), size).ravel(), (rows, columns)), (size, size))


def chain(size):
    """Each state leads to the next, and the last to an end. Krylov's method gains nothing until it has been through."""
    return sparse.csr_array(sparse.eye_array(size, k=1))


@pytest.mark.parametrize("is_factored", [True, False])
@pytest.mark.parametrize("moves", [scattered(300), chain(2000), chain(2000).T.tocsr()], ids=range(3))
def test_the_exact_solution_is_that_of_dense_algebra(moves, is_factored, monkeypatch):
    monkeypatch.setattr(exact, "is_quick_to_factor", lambda _: is_factored)
    monkeypatch.setattr(exact, "_factored_aside", lambda *_: pytest.fail("the iterations gave up"))
    constant = np.random.default_rng(0).normal(size=(moves.shape[0], 2))
    expected = np.linalg.solve(np.eye(len(constant)) - moves.toarray(), constant)
    assert exact.fixed_point(moves, constant) == pytest.approx(expected, abs=1e-8)


def test_the_rough_methods_reach_their_tolerances():
    moves, constant = scattered(200), np.linspace(-1, 2, 200)
    expected = np.linalg.solve(np.eye(200) - moves.toarray(), constant)
    assert by_krylov(lambda x: moves @ x, constant, 1e-8, 500) == pytest.approx(expected, abs=1e-5)
    assert by_sweeps(Rows.of(moves), 1.0, constant, np.full(200, 1e-8), 500) == pytest.approx(expected, abs=1e-5)


def test_a_cycle_that_never_ends_is_singular_unless_it_leaks():
    swap = sparse.csr_array([[0.0, 1.0], [1.0, 0.0]])
    with pytest.raises(exact.Singular):
        exact.fixed_point(swap, np.ones(2))
    assert exact.fixed_point(swap, np.ones(2), leak=0.01) == pytest.approx([100, 100])
