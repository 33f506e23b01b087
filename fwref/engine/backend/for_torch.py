"""PyTorch, on any device. Every tensor that enters is detached from its graph."""

import operator
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch

from fwref.engine.backend.base import (
    COPY_UP_TO_BYTES,
    SOFTPLUS_IS_LINEAR,
    Array,
    Backend,
    Differentiated,
    call_user,
    overriding,
)
from fwref.engine.backend.device_sparse import DeviceSparseMatrix
from fwref.engine.backend.matrix import DenseMatrix, Matrix, wrap_matrix
from fwref.engine.backend.pattern import Layout, Pattern, Product, Shape, make_pattern
from fwref.engine.backend.torch_precision import full_precision, is_reduced

# PyTorch warns at its first CSR tensor, which the user may not have asked for. This
# filter is added once, and hides that warning only where this module causes it.
warnings.filterwarnings("ignore", "Sparse CSR tensor support", module=__name__)
_BEYOND_ANY_RANK = torch.iinfo(torch.int64).max


class TorchBackend(Backend):
    """Tensors, dense or sparse."""

    dot, total = staticmethod(torch.dot), staticmethod(torch.sum)
    argmax = staticmethod(torch.argmax)
    entry: Any = staticmethod(operator.getitem)
    sigmoid, clip = staticmethod(torch.sigmoid), staticmethod(torch.clamp)

    @contextmanager
    def active(self) -> Iterator[None]:
        # An override adds to each call of the user's function, and few users need one.
        differs = (
            is_reduced()
            or torch.is_autocast_enabled(self.device.type)
            or torch.is_inference_mode_enabled()
        )
        ours = overriding(self._our_settings) if differs else nullcontext()
        with super().active(), ours:
            yield

    @contextmanager
    def _our_settings(self) -> Iterator[None]:
        """Turn off reduced precision, autocast and inference mode."""
        with full_precision(), ExitStack() as stack:
            if torch.is_autocast_enabled(self.device.type):
                stack.enter_context(torch.autocast(self.device.type, enabled=False))
            if torch.is_inference_mode_enabled():  # its tensors cannot be updated later
                stack.enter_context(torch.inference_mode(False))
                stack.enter_context(torch.no_grad())
            yield

    @property
    def is_mps(self) -> bool:
        """Whether it is Apple's GPU, which lacks float64, CSR, eigh, svd and qr."""
        return self.device.type == "mps"

    def _factor(self, method: Callable[[Array], Any], matrix: Array) -> Any:
        if not self.is_mps:
            return tuple(method(matrix))
        return tuple(part.to(self.device) for part in method(matrix.cpu()))

    def has_float64(self) -> bool:
        return not self.is_mps and super().has_float64()

    def cast(self, array: Array) -> Array:
        return array.detach().to(self.dtype)

    def copy(self, array: Array) -> Array:
        return array.clone()

    @staticmethod
    def to_host(array: Array) -> np.ndarray:
        array = array.detach().cpu()
        if array.dtype == torch.bfloat16:  # which NumPy lacks
            array = array.float()
        if array.layout == torch.strided:
            return array.numpy()
        entries = array.to_sparse_coo()
        positions, values = entries._indices().numpy(), entries._values().numpy()
        return scipy.sparse.coo_array((values, positions), array.shape, copy=True)

    def read(self, *scalars: Array) -> Sequence[float]:
        """Convert 0-d tensors to floats, in one transfer unless the device is MPS.

        A scalar may be an index, which float32 could round, so they are stacked in
        float64. MPS lacks float64, and reads them one by one.
        """
        if self.dtype == torch.float32:
            if self.is_mps:
                return super().read(*scalars)
            scalars = (scalars[0].double(), *scalars[1:])  # stack promotes the rest
        return torch.stack(scalars).tolist()

    def plus(self, a: Array, c: float, b: Array) -> Array:
        # PyTorch raises if alpha overflows the dtype, whereas a product gives infinity.
        return torch.add(a, b, alpha=c) if abs(c) * self.tiny < 1 else a + c * b

    def minus_rows(self, vector: Array, weights: Array, matrix: Array) -> Array:
        return torch.addmv(vector, matrix.T, weights, alpha=-1)

    def sign(self, array: Array) -> Array:
        # PyTorch's sign turns NaN into 0. array_api_compat assigns it through a mask.
        return torch.where(array.isnan(), array, array.sign())

    def argmax_by_rank(self, vector: Array, ranks: Array) -> Array:
        return ranks.masked_fill(vector < vector.max(), _BEYOND_ANY_RANK).argmin()

    def softplus(self, u: Array) -> Array:
        return torch.nn.functional.softplus(u, threshold=SOFTPLUS_IS_LINEAR)

    def where_weighted(self, weights: Array, scores: Array) -> Array:
        return scores.masked_fill(weights <= 0, -np.inf)

    def pick(self, vector: Array, position: Array) -> Array:
        # Indexing would copy the position to the host, and MPS lacks torch.take.
        return vector.index_select(0, position[None])[0]

    def take(self, vector: Array, indices: Array) -> Array:
        return vector.index_select(0, indices)

    def set_at(self, array: Array, i: int, value: Array | float) -> Array:
        array[i] = value
        return array

    def add_at(self, vector: Array, i: int, value: float) -> Array:
        vector[i].add_(value)
        return vector

    def scatter_add(self, size: int, indices: Array, values: Array) -> Array:
        return self.zeros(size).index_add_(0, indices, values)

    def differentiate(self, fun: Callable[[Array], Any]) -> Differentiated:
        def evaluate(x: Array) -> tuple[Any, Callable[[], Array]]:
            with torch.inference_mode(False), torch.enable_grad():
                x = x.clone().requires_grad_()  # an inference tensor has no graph
                value = fun(x)
            # Autocast would keep its copy of each x until the user's block ends.
            torch.clear_autocast_cache()
            return value, lambda: call_user(_gradient, value, x)

        return partial(call_user, evaluate)


@wrap_matrix.register
def _wrap(backend: TorchBackend, A: Array) -> Matrix:
    if A.layout != torch.strided:
        if backend.is_mps:
            raise TypeError(
                "PyTorch has no sparse CSR on MPS: pass a dense tensor, or use the CPU"
            )
        return TorchSparseMatrix(backend, A)
    A = backend.cast(A)
    if A.nbytes <= COPY_UP_TO_BYTES:
        A = A.T.contiguous().T
    return TorchDenseMatrix(backend, A)


def _gradient(value: Any, x: Array) -> Array:
    """Return the gradient of `value` with respect to x by autograd, or raise."""
    if isinstance(value, torch.Tensor) and value.requires_grad:
        ones = torch.ones_like(value)
        (gradient,) = torch.autograd.grad(value, x, ones, allow_unused=True)
        if gradient is not None:
            return gradient.contiguous()
    raise ValueError(
        "fun's value does not depend on x through PyTorch operations, so autodiff "
        "cannot find its gradient: pass jac"
    )


class TorchDenseMatrix(DenseMatrix):
    """A strided tensor."""

    def rmatvec(self, r: Array) -> Array:
        # On a CPU, the matrix product runs twice as fast as the matrix-vector one.
        return torch.mm(r[None], self.array)[0]


class TorchSparseMatrix(DeviceSparseMatrix):
    """A tensor in any sparse layout."""

    def _canonical(self, A: Array) -> Any:
        entries = A.detach().to_sparse_coo()
        # A converted tensor claims to have no repeated entries without checking, so a
        # new one is built, on which coalesce does sum them.
        parts = entries._indices(), self.backend.cast(entries._values()), entries.shape
        device = self.backend.device
        rebuilt = torch.sparse_coo_tensor(*parts, device=device, check_invariants=False)
        return rebuilt.coalesce().to_sparse_csr()

    def _transposed(self, A: Array) -> Any:
        return A.t()

    def _parts(self, A: Array) -> tuple[Array, Array, Array]:
        return A.crow_indices(), A.col_indices(), A.values()

    def symmetric_part(self) -> Matrix:
        entries = self.by_rows.to_sparse_coo()
        return wrap_matrix(self.backend, (entries + entries.t()) / 2)


@make_pattern.register
def _pattern(backend: TorchBackend, rows: Array, cols: Array, shape: Shape) -> Pattern:
    return (Pattern if backend.is_mps else TorchPattern)(backend, rows, cols, shape)


class TorchPattern(Pattern):
    """Fixed positions as CSR tensors, whose products gather nothing into memory."""

    def _lay_out(self, rows: np.ndarray, cols: np.ndarray, shape: Shape) -> Layout:
        return _CsrLayout(self.backend, rows, cols, shape)

    def sample(self, left: Array, right: Array) -> Array:
        zeros = self.backend.zeros(self.rows.shape[0])
        if not left.shape[0]:
            return zeros
        by_rows: Any = self._layouts[0]
        # Each entry is a column of `left` times one of `right`: make those contiguous.
        left, right = left.T.contiguous(), right.T.contiguous().T
        return torch.sparse.sampled_addmm(by_rows.tensor(zeros), left, right).values()


class _CsrLayout:
    """The index arrays of a CSR tensor, and the order in which it holds the values."""

    def __init__(
        self, backend: Backend, rows: np.ndarray, cols: np.ndarray, shape: Shape
    ) -> None:
        order = np.argsort(rows, kind="stable")
        offsets = np.searchsorted(rows[order], np.arange(shape[0] + 1))
        # The CPU's sparse library would convert wider indices at each product.
        dtype = torch.int32 if max(rows.size, *shape) < 2**31 else torch.int64
        upload, self._shape = backend.indices_from_host, shape
        self._indices = upload(offsets).to(dtype), upload(cols[order]).to(dtype)
        self._order = upload(order) if (np.diff(rows) < 0).any() else None

    def tensor(self, values: Array) -> Array:
        """Return the CSR tensor with these values."""
        if self._order is not None:
            values = values.index_select(0, self._order)
        parts = *self._indices, values.contiguous(), self._shape
        return torch.sparse_csr_tensor(
            *parts, device=values.device, check_invariants=False
        )

    def product(self, values: Array) -> Product:
        G = self.tensor(values)
        return lambda v: G @ v.contiguous()
