"""Count what would cross between host and device, on CPU PyTorch."""

import numpy as np

_READS = {"tolist", "numpy", "__array__", "__dlpack__"}
_UPLOADS = {"asarray", "as_tensor", "tensor", "from_numpy"}
# These wait for the device, to read a number or to learn their result's size.
_WAITS = {"_local_scalar_dense", "nonzero", "masked_select", "_unique2", "equal"}
_NO_KERNEL = {"_local_scalar_dense", "empty", "empty_like", "_unsafe_view"}


class Transfers:
    """The reads' and uploads' sizes, and the kernels, inside a ``with`` block.

    A kernel is any operator that is neither a view, a bare allocation nor a read.
    """

    def __init__(self):
        # Imported here, since asv loads this file where PyTorch is missing too.
        import torch
        from torch.overrides import TorchFunctionMode
        from torch.utils._python_dispatch import TorchDispatchMode

        self.reads, self.uploads = reads, uploads = [], []
        self.kernels = kernels = []
        self.bytes_read = 0

        def note_read(size, item_bytes):
            reads.append(size)
            self.bytes_read += size * item_bytes

        class Functions(TorchFunctionMode):
            def __torch_function__(self, func, types, args=(), kwargs=None):
                name = getattr(func, "__name__", "")
                if name in _READS:
                    note_read(args[0].numel(), args[0].element_size())
                if name in _UPLOADS and not torch.is_tensor(args[0]):
                    uploads.append(np.size(args[0]))
                return func(*args, **kwargs or {})

        class Operators(TorchDispatchMode):
            def __torch_dispatch__(self, func, types, args=(), kwargs=None):
                name = func.overloadpacket.__name__
                if name in _WAITS:
                    is_entry = name == "_local_scalar_dense"  # else a size, or a flag
                    note_read(1, args[0].element_size() if is_entry else 8)
                if not func.is_view and name not in _NO_KERNEL:
                    kernels.append(name)
                return func(*args, **kwargs or {})

        self._modes = Functions(), Operators()

    def __enter__(self):
        for mode in self._modes:
            mode.__enter__()
        return self

    def __exit__(self, *error):
        for mode in reversed(self._modes):
            mode.__exit__(*error)
