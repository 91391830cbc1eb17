"""Compiled kernels, cached on disk.

A kernel that takes a `table` works on many blocks of a vector in one call. Each row of the table
is (start, stop, size), where size is the block's total or radius.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from pipeline.vi.kernels.caching import cached

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's cache notices a change to a kernel's own file, but not to a file that it calls into.
# With this checksum in its name, every kernel is compiled again when any of them changes.
_CHECKSUM = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def _compiler(fastmath: bool | set[str], **options: Any) -> Callable[[Function], Function]:
    options["no_cfunc_wrapper"] = True  # no kernel is passed as a C function

    def compile_lazily(function: Function) -> Function:
        function.__qualname__ += f"_{_CHECKSUM:x}"
        jit = numba.njit(fastmath=fastmath, error_model="numpy", **options)
        return cast(Function, cached(jit(function)))

    return compile_lazily


#: Strict IEEE arithmetic, in the order written.
kernel = _compiler(False)
#: May reorder sums, so that they vectorise. NaN and infinity still propagate.
summation = _compiler({"reassoc", "nsz", "contract"})
#: A function of numbers, which becomes part of the loop that calls it, and so can be vectorised.
inlined = _compiler({"contract"}, forceinline=True)
#: Keeps the order written, but may round a product and a sum once.
fused = _compiler({"contract"})
#: A `summation` that several threads can run at once.
threaded = _compiler({"reassoc", "nsz", "contract"}, nogil=True)
