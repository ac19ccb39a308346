"""The two contractions that take most of the time, compiled.

Both sum L_w · (Σ_s W[w, w', s', s] T[s]) over the channels w of a matrix product operator. They
work on one small block of the result at a time, so that all intermediates stay in the cache.

A product of two blocks takes about a microsecond, and a view of an array would take as long again.
So blocks are passed to BLAS by their addresses.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from ..._base.values import Array
from ..._numerics.compiled import compiled
from .tensors import Tensor

IDENTITY, OWN = 0, 1
"""The channels in which a block does nothing, and in which it holds whole terms."""

Address: TypeAlias = int | np.intp

_BYTES = 16
"""Those of one complex entry."""

_PLAIN, _TRANSPOSED, _ADJOINT = b"NTC"


def _blas(name: str, arguments: int) -> Any:
    """A function of SciPy's BLAS whose arguments are addresses. By its name it can be cached."""
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    binding.add_symbol(f"pmdyn_{name}", address)
    return types.ExternalFunction(f"pmdyn_{name}", types.void(*[types.intp] * arguments))


_zgemm, _zaxpy = _blas("zgemm", 13), _blas("zaxpy", 6)


class Channels(NamedTuple):
    """A block's operator for each channel. That of `IDENTITY` is not stored.

    Attributes:
        data: The matrices, each by rows.
        offsets: Where the matrix of each channel and each sector of the rows begins.
        sources: The sector of its columns, or −1 where there is no matrix.
    """

    data: Array
    offsets: Array
    sources: Array


class Entries(NamedTuple):
    """The entries W[near, far, row, column] of nodes, sorted by row, then `far`, then `near`.

    `starts` tells where each row begins. `near` is a channel of the block on the left.
    """

    starts: Array
    near: Array
    far: Array
    columns: Array
    values: Array


class _Scratch(NamedTuple):
    """Room for two blocks, and for the arguments of BLAS, which takes even numbers by address."""

    total: Array
    mixed: Array
    integers: Array
    numbers: Array
    letters: Array


def _scratch(tensor: Tensor) -> _Scratch:
    room = max(tensor.heights.max(), tensor.widths.max()) * tensor.widths.max()
    blocks = np.empty(room, complex), np.empty(room, complex)
    return _Scratch(*blocks, np.ones(6, np.intc), np.ones(2, complex), np.zeros(2, np.uint8))


def apply_operator(
    out: Array,
    tensor: Tensor,
    left: Channels,
    entries: Entries,
    right: Channels,
    share: int,
    shares: int,
) -> None:
    """out += Σ L_w W[w, w'] X R_w'ᵀ, for the stored blocks of X that fall to this `share`."""
    _contract(out, tensor, left, entries, right, _scratch(tensor), False, share, shares)


def project_operator(
    out: Channels, dual: Array, basis: Tensor, left: Channels, entries: Entries
) -> None:
    """out_w' += Σ D† L_w W[w, w'] A: the operators of a block with one more node.

    A is its `basis`, and the `dual` basis D is laid out in the same way.
    """
    _contract(dual, basis, left, entries, out, _scratch(basis), True, 0, 1)


@compiled
def _contract(
    own: Array,
    tensor: Tensor,
    left: Channels,
    entries: Entries,
    right: Channels,
    scratch: _Scratch,
    is_projection: bool,
    share: int,
    shares: int,
) -> None:
    """For each block of `own` and each far channel, sum over the left and finish either task."""
    data, offsets, partners, heights, widths = tensor
    starts, near, far, columns, values = entries
    total, mixed, integers, numbers, letters = scratch
    left_offsets, left_sources, right_offsets = left.offsets, left.sources, right.offsets
    data_at, own_at = np.intp(data.ctypes.data), np.intp(own.ctypes.data)
    left_at, right_at = np.intp(left.data.ctypes.data), np.intp(right.data.ctypes.data)
    total_at, mixed_at = np.intp(total.ctypes.data), np.intp(mixed.ctypes.data)
    n, x, c = (
        np.intp(integers.ctypes.data),
        np.intp(numbers.ctypes.data),
        np.intp(letters.ctypes.data),
    )

    def add(length: int, factor: complex, source: Address, target: Address) -> None:
        """target += factor·source."""
        integers[0], numbers[0] = length, factor
        _zaxpy(n, x, source, n + 20, target, n + 20)

    def add_product(
        height: int,
        inner: int,
        width: int,
        factor: complex,
        a: Address,
        form_a: int,
        b: Address,
        form_b: int,
        target: Address,
    ) -> None:
        """target += factor·ab. BLAS stores by columns, and so gets the transposed product."""
        integers[0], integers[1], integers[2], numbers[0] = width, height, inner, factor
        integers[3] = width if form_b == _PLAIN else inner
        integers[4] = inner if form_a == _PLAIN else height
        letters[0], letters[1] = form_b, form_a
        _zgemm(c, c + 1, n, n + 4, n + 8, x, b, n + 12, a, n + 16, x + _BYTES, target, n)

    count = 0
    for sector in range(offsets.shape[0]):
        for state in range(offsets.shape[1]):
            if not 0 <= offsets[sector, state] < len(own):
                continue
            count += 1
            if count % shares != share:
                continue
            block = own_at + _BYTES * offsets[sector, state]
            partner = partners[sector, state]
            height, width = heights[sector], widths[partner]
            k, end = starts[state], starts[state + 1]
            while k < end:
                channel, inner = far[k], 0
                # With the identity on the right, the sum goes straight into the result.
                is_direct = channel == IDENTITY
                target = block if is_direct else total_at
                while k < end and far[k] == channel:
                    first, source = k, left_sources[near[k], sector]
                    while k < end and far[k] == channel and near[k] == near[first]:
                        k += 1
                    if (
                        source < 0
                        or (is_direct and is_projection)
                        or offsets[source, columns[first]] < 0
                    ):
                        continue
                    if not inner:
                        inner = widths[partners[source, columns[first]]]
                        for i in range(0 if is_direct else height * inner):
                            total[i] = 0
                    length = heights[source] * inner
                    if near[first] == IDENTITY:
                        for j in range(first, k):
                            add(
                                length,
                                values[j],
                                data_at + _BYTES * offsets[source, columns[j]],
                                target,
                            )
                        continue
                    factor, ket = values[first], data_at + _BYTES * offsets[source, columns[first]]
                    if k > first + 1:
                        for i in range(length):
                            mixed[i] = 0
                        for j in range(first, k):
                            add(
                                length,
                                values[j],
                                data_at + _BYTES * offsets[source, columns[j]],
                                mixed_at,
                            )
                        factor, ket = 1.0 + 0j, mixed_at
                    operator = left_at + _BYTES * left_offsets[near[first], sector]
                    add_product(
                        height,
                        heights[source],
                        inner,
                        factor,
                        operator,
                        _PLAIN,
                        ket,
                        _PLAIN,
                        target,
                    )
                if is_direct or not inner:
                    continue
                operator = right_at + _BYTES * right_offsets[channel, partner]
                if is_projection:
                    add_product(
                        width, height, inner, 1.0, block, _ADJOINT, total_at, _PLAIN, operator
                    )
                else:
                    add_product(
                        height, inner, width, 1.0, total_at, _PLAIN, operator, _TRANSPOSED, block
                    )
