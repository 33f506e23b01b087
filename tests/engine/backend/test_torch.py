import numpy as np
import pytest

import fwref
from asv_benchmarks.benchmarks.transfers import Transfers
from fwref.engine.backend.arrays import array_info
from tests.support.problems import (
    OBJECTIVES,
    PAPER_METHODS,
    classification,
    distance_to,
    objective_pair,
)

torch = pytest.importorskip("torch")

A, Y = classification(100, 30, density=0.5)


def test_the_counter_sees_reads_and_uploads():
    x = torch.ones(7)
    with Transfers() as transfers:
        float(x[0]), x.tolist(), x[x.argmax()], torch.asarray(np.ones(5))
    assert (transfers.reads, transfers.uploads) == ([1, 7, 1], [5])
    assert transfers.bytes_read == 4 + 7 * 4 + 8


def test_sign_keeps_nan_and_assigns_through_no_mask():
    from fwref.engine.backend.for_torch import TorchBackend

    x = torch.tensor([-2.0, 0.0, 3.0, np.nan])
    backend = TorchBackend(*array_info(x), x.dtype)
    with Transfers() as transfers:
        signs = backend.sign(x)
    np.testing.assert_array_equal(signs, [-1, 0, 1, np.nan])
    assert not transfers.reads
    assert "index_put_" not in transfers.kernels


@pytest.mark.parametrize("layout", ["to_dense", "to_sparse_csr"])
@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("method", PAPER_METHODS)
def test_few_small_reads_and_no_uploads(method, name, layout):
    # In float32 most of these steps are decided inside the rounding band.
    def matrix(M):
        return getattr(torch.asarray(M, dtype=torch.float32), layout)()

    f, _ = objective_pair(name, A, Y, matrix, list)
    marks = []
    with Transfers() as transfers:
        for steps in 1, 101:
            fwref.minimize(f, fwref.L1Ball(3), method=method, tol=0, max_iter=steps)
            marks.append((transfers.reads[:], transfers.uploads[:]))
            transfers.reads.clear(), transfers.uploads.clear()
    (set_up, uploads_before), (reads, uploads) = marks
    assert 100 <= len(reads) - len(set_up) <= 5 * 100
    assert sum(size > 4 for size in reads) == sum(size > 4 for size in set_up)
    assert len(uploads) <= len(uploads_before) + 2  # the verifier may probe thrice


def test_no_graph_outlives_an_evaluation():
    weight = torch.tensor([0.5, 3.0], dtype=torch.float64, requires_grad=True)
    leaves = []

    def fun(x):
        leaves.append(x.is_leaf)
        return ((x - weight) ** 2).sum()

    with torch.inference_mode():
        x0 = torch.zeros(2, dtype=torch.float64, requires_grad=True)
        result = fwref.minimize(fun, fwref.L1Ball(4), x0)
    assert result.x.tolist() == pytest.approx([0.5, 3.0], abs=1e-7)
    assert all(leaves)
    assert (result.x.requires_grad, weight.grad, x0.grad) == (False, None, None)
    data = torch.asarray(A).requires_grad_()
    f = fwref.Logistic(data, Y.tolist())
    assert not fwref.minimize(f, fwref.L1Ball(1)).x.requires_grad


def test_a_function_that_leaves_the_graph_is_no_success():
    with pytest.raises(ValueError, match="does not depend on x"):
        fwref.minimize(lambda x: x.detach().sum(), fwref.L1Ball(1), torch.zeros(2))


def test_repeated_entries_add_up():
    A = torch.sparse_csr_tensor([0, 2, 3], [0, 0, 1], [1.0, 2.0, 4.0], (2, 2))
    result = fwref.minimize(fwref.LeastSquares(A, [6, 4]), fwref.L1Ball(1), method="mp")
    assert result.x.tolist() == pytest.approx([2, 1], abs=1e-3)


@pytest.mark.parametrize("layout", ["to_dense", "to_sparse_csr", "to_sparse_coo"])
@pytest.mark.parametrize("domain", [fwref.L1Ball(2), fwref.Box(-1, 1)])
def test_data_keep_their_device_under_another_default(layout, domain):
    data = getattr(torch.asarray(A), layout)()
    with torch.device("meta"):
        result = fwref.minimize(fwref.LeastSquares(data, Y.tolist()), domain)
    assert (result.success, result.x.device.type) == (True, "cpu")


def test_what_mps_lacks_is_gone_round_or_refused(monkeypatch):
    """The CPU stands in for it: a kernel that it lacks may see only moved tensors."""
    from torch.overrides import TorchFunctionMode

    from fwref.engine.backend.for_torch import TorchBackend

    moved, lacking = (
        [],
        {
            "take",
            "linalg_eigh",
            "linalg_eigvalsh",
            "linalg_svd",
            "linalg_svdvals",
            "linalg_qr",
        },
    )

    class Mps(TorchFunctionMode):
        def __torch_function__(self, func, types, args=(), kwargs=None):
            name = getattr(func, "__name__", "")
            assert name not in lacking or args[0] is moved[-1], name
            result = func(*args, **kwargs or {})
            moved.extend([result] * (name == "cpu"))
            return result

    monkeypatch.setattr(TorchBackend, "is_mps", True)
    fun, x0 = distance_to(torch.arange(9.0).reshape(3, 3) / 9), torch.eye(3) / 3
    ratings = fwref.MatrixCompletion([0, 1], [1, 0], torch.tensor([2.0, 1.0]), (2, 2))
    with Mps():
        for domain in fwref.Spectrahedron(), fwref.NuclearBall(1), fwref.Simplex():
            assert fwref.minimize(fun, domain, x0, jac=True).success
        assert fwref.minimize(ratings, fwref.NuclearBall(2)).x.svd()[1].sum() > 1.99
    with pytest.raises(TypeError, match="no sparse CSR on MPS"):
        fwref.Logistic(torch.asarray(A).to_sparse_csr(), Y.tolist())


@pytest.mark.parametrize("margin", [20, 80, 90])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_saturated_softmax_overflows_no_step(margin, sign):
    W = torch.randn(10, 50, generator=torch.Generator().manual_seed(0))
    bias, label = margin * torch.eye(10)[0], torch.tensor(0)

    def loss(x):
        return sign * torch.nn.functional.cross_entropy(W @ x + bias, label)

    result = fwref.minimize(loss, fwref.L1Ball(60), torch.zeros(50))
    assert result.success
    assert result.nfev < 300
