"""The two contractions that take most of the time, compiled.

Both sum L_w · (Σ_s W[w, w', s', s] T[s]) over the channels w of a matrix product operator. They
work on one small block of the result at a time, so that all intermediates stay in the cache.
"""

from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ..._numerics.compiled import compiled
from .tensors import Tensor

IDENTITY, OWN = 0, 1
"""The channels in which a block does nothing, and in which it holds whole terms."""

_SMALL_PRODUCT = 200
"""The number of multiplications below which a plain loop is faster than a call of BLAS."""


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


@compiled
def _add_product(out: Array, first: Array, second: Array, scratch: Array) -> None:
    """out += first @ second, where `out` is flat."""
    height, inner = first.shape
    width = second.shape[1]
    if height * inner * width < _SMALL_PRODUCT:
        for i in range(height):
            for k in range(inner):
                for j in range(width):
                    out[i * width + j] += first[i, k] * second[k, j]
    else:
        np.dot(first, second, scratch[: height * width].reshape(height, width))
        for i in range(height * width):
            out[i] += scratch[i]


@compiled
def _left_sum(
    tensor: Tensor,
    left: Channels,
    entries: Entries,
    sector: int,
    first: int,
    last: int,
    total: Array,
    mixed: Array,
    scratch: Array,
) -> int:
    """Put the sum over the entries from `first` to `last` into `total`, for one `sector` of rows.

    It returns the sector of the columns, or −1 if the sum is empty.
    """
    partner, height, k = -1, tensor.heights[sector], first
    while k < last:
        channel = entries.near[k]
        source = left.sources[channel, sector]
        length = 0
        while k < last and entries.near[k] == channel:
            start = tensor.offsets[source, entries.columns[k]] if source >= 0 else -1
            if start >= 0:
                if partner < 0:
                    partner = tensor.partners[source, entries.columns[k]]
                    total[: height * tensor.widths[partner]] = 0
                if length == 0:
                    length = tensor.heights[source] * tensor.widths[partner]
                    if channel != IDENTITY:
                        mixed[:length] = 0
                target = total if channel == IDENTITY else mixed
                value, block = entries.values[k], tensor.data[start : start + length]
                for i in range(length):
                    target[i] += value * block[i]
            k += 1
        if length and channel != IDENTITY:
            inner, start = tensor.heights[source], left.offsets[channel, sector]
            operator = left.data[start : start + height * inner].reshape(height, inner)
            _add_product(total, operator, mixed[:length].reshape(inner, length // inner), scratch)
    return partner


@compiled
def _end_of_channel(entries: Entries, first: int, end: int) -> int:
    """The first entry after `first` that has another far channel, or `end`."""
    last = first
    while last < end and entries.far[last] == entries.far[first]:
        last += 1
    return last


@compiled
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
    room = tensor.heights.max() * tensor.widths.max()
    total, mixed, scratch = np.empty(room, out.dtype), np.empty(room, out.dtype), np.empty(room, out.dtype)
    count = 0
    for sector in range(tensor.offsets.shape[0]):
        for state in range(tensor.offsets.shape[1]):
            start = tensor.offsets[sector, state]
            if not 0 <= start < len(out):
                continue
            count += 1
            if count % shares != share:
                continue
            own_partner = tensor.partners[sector, state]
            height, width = tensor.heights[sector], tensor.widths[own_partner]
            block = out[start : start + height * width]
            last, end = entries.starts[state], entries.starts[state + 1]
            while last < end:
                first, last = last, _end_of_channel(entries, last, end)
                partner = _left_sum(tensor, left, entries, sector, first, last, total, mixed, scratch)
                if partner < 0:
                    continue
                if entries.far[first] == IDENTITY:
                    for i in range(height * width):
                        block[i] += total[i]
                    continue
                inner, begin = tensor.widths[partner], right.offsets[entries.far[first], own_partner]
                operator = right.data[begin : begin + width * inner].reshape(width, inner)
                _add_product(block, total[: height * inner].reshape(height, inner), operator.T, scratch)


@compiled
def project_operator(out: Channels, dual: Array, basis: Tensor, left: Channels, entries: Entries) -> None:
    """out_w' += Σ A† L_w W[w, w'] A: the operators of a block with one more node, in its `basis`."""
    room = max(basis.heights.max(), basis.widths.max()) * basis.widths.max()
    kind = out.data.dtype
    total, mixed, scratch = np.empty(room, kind), np.empty(room, kind), np.empty(room, kind)
    for sector in range(basis.offsets.shape[0]):
        for state in range(basis.offsets.shape[1]):
            start = basis.offsets[sector, state]
            if start < 0:
                continue
            own_partner = basis.partners[sector, state]
            height, width = basis.heights[sector], basis.widths[own_partner]
            bra = np.conj(dual[start : start + height * width]).reshape(height, width)
            last, end = entries.starts[state], entries.starts[state + 1]
            while last < end:
                first, last = last, _end_of_channel(entries, last, end)
                if entries.far[first] == IDENTITY:
                    continue
                partner = _left_sum(basis, left, entries, sector, first, last, total, mixed, scratch)
                if partner >= 0:
                    inner, begin = basis.widths[partner], out.offsets[entries.far[first], own_partner]
                    ket = total[: height * inner].reshape(height, inner)
                    _add_product(out.data[begin : begin + width * inner], bra.T, ket, scratch)
