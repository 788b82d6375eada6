"""Functions of I + G without eigenvectors: G = Q T Qᵀ with T tridiagonal, then shifted solves.

All arrays hold vectors. Trailing zero rows and columns of G change no bit of the other results,
so lanes with matrices of different orders can be solved together.
"""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.jit import allocating, inner
from letkf.kernels.row_products import add_four, subtract_four, take_four
from letkf.kernels.simd import (
    copysign,
    fill,
    fma,
    fms,
    lane_count,
    lane_of,
    load,
    peek,
    poke,
    sqrt,
    store,
    vectors,
    where_le,
)

_NEGLIGIBLE = 1e-30  # a squared norm that is nothing beside I, and safe to invert in float32


class Reduction(NamedTuple):
    """T, the factors of the reflectors (which replace the rows of G), and work space."""

    diagonal: np.ndarray
    beside: np.ndarray
    tau: np.ndarray
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray
    nodes: np.ndarray


@allocating
def make_reduction(n: int, most_nodes: int, like: np.ndarray) -> Reduction:
    """Room for matrices of order up to n."""
    return Reduction(
        vectors(n, like),
        vectors(n, like),
        vectors(n, like),
        vectors(4 * n, like),
        vectors(4 * n, like),
        vectors(4 * n, like),
        vectors(2 * most_nodes, like),
    )


@inner
def reduce(g: np.ndarray, starts: np.ndarray, n: int, t: Reduction) -> None:
    """Householder reduction. One pass applies G −= v wᵀ + w vᵀ and forms the next p = G u."""
    w, p = t.first, t.second
    zero = fill(g, 0.0)
    for j in range(n):
        store(w, j, zero)
        store(p, j, zero)
    for k in range(n):
        u, v = peek(starts, k), peek(starts, max(k - 1, 0))
        vk, wk = load(g, v + k), load(w, k)
        store(t.diagonal, k, fms(vk, wk, fms(wk, vk, load(g, u + k))))
        if k == n - 1:
            store(t.beside, k, zero)
            break
        head = fms(vk, load(w, k + 1), fms(wk, load(g, v + k + 1), load(g, u + k + 1)))
        tail = zero
        for j in range(k + 2, n):
            a = fms(vk, load(w, j), fms(wk, load(g, v + j), load(g, u + j)))
            store(g, u + j, a)
            tail = fma(a, a, tail)
        signed_norm = copysign(sqrt(fma(head, head, tail)), head)
        tau = where_le(tail, _NEGLIGIBLE, zero, 1.0 / (signed_norm * (head + signed_norm)))
        store(t.beside, k, where_le(tail, _NEGLIGIBLE, head, zero - signed_norm))
        store(t.tau, k, tau)
        store(g, u + k + 1, head + signed_norm)
        update_and_multiply(g, starts, k + 1, n, u, v, w, p)
        dot = zero
        for j in range(k + 1, n):
            dot = fma(load(g, u + j), load(p, j), dot)
        along = dot * tau * tau * 0.5
        for j in range(k + 1, n):
            store(w, j, fms(along, load(g, u + j), tau * load(p, j)))
            store(p, j, zero)


@inner
def update_and_multiply(
    g: np.ndarray, starts: np.ndarray, first: int, n: int, u: int, v: int, w: Any, p: Any
) -> None:
    """From row `first` on: G −= v wᵀ + w vᵀ, then p += G u. u and v say where they begin in g."""
    for i in range(first, n, 2):
        row0 = peek(starts, i)
        v0, w0, u0 = load(g, v + i), load(w, i), load(g, u + i)
        a = fms(v0, w0, fms(w0, v0, load(g, row0 + i)))
        store(g, row0 + i, a)
        p0 = fma(a, u0, load(p, i))
        if i + 1 < n:
            row1 = peek(starts, i + 1)
            v1, w1, u1 = load(g, v + i + 1), load(w, i + 1), load(g, u + i + 1)
            a = fms(v0, w1, fms(w0, v1, load(g, row0 + i + 1)))
            b = fms(v1, w1, fms(w1, v1, load(g, row1 + i + 1)))
            store(g, row0 + i + 1, a)
            store(g, row1 + i + 1, b)
            p0 = fma(a, u1, p0)
            p1 = fma(b, u1, fma(a, u0, load(p, i + 1)))
            for j in range(i + 2, n):
                vj, wj, uj = load(g, v + j), load(w, j), load(g, u + j)
                a = fms(v0, wj, fms(w0, vj, load(g, row0 + j)))
                b = fms(v1, wj, fms(w1, vj, load(g, row1 + j)))
                store(g, row0 + j, a)
                store(g, row1 + j, b)
                p0, p1 = fma(a, uj, p0), fma(b, uj, p1)
                store(p, j, fma(b, u1, fma(a, u0, load(p, j))))
            store(p, i + 1, p1)
        store(p, i, p0)


@inner
def reflect(
    g: np.ndarray, starts: Any, n: int, t: Reduction, x: np.ndarray, count: int, back: bool
) -> None:
    """x ← Qᵀx, or Qx if `back`, for the rows x[r·n : (r+1)·n], r < count rounded up to 4.

    The pass that applies one reflector also takes the products with the next.
    """
    zero = fill(g, 0.0)
    for r in range(0, count if n > 2 else 0, 4):
        rows = r * n, (r + 1) * n, (r + 2) * n, (r + 3) * n
        k = n - 3 if back else 0
        dots = (zero, zero, zero, zero)
        for j in range(k + 1, n):
            dots = add_four(load(g, peek(starts, k) + j), take_four(x, rows, j), dots)
        for _ in range(n - 2):
            following = max(k - 1, 0) if back else k + 1
            u, v, tau = peek(starts, k), peek(starts, following), load(t.tau, k)
            along = dots[0] * tau, dots[1] * tau, dots[2] * tau, dots[3] * tau
            dots = (zero, zero, zero, zero)
            if back:
                dots = add_four(load(g, v + k), take_four(x, rows, k), dots)
            else:
                subtract_four(load(g, u + k + 1), along, x, rows, k + 1)
            for j in range(k + 1 if back else k + 2, n):
                new = subtract_four(load(g, u + j), along, x, rows, j)
                dots = add_four(load(g, v + j), new, dots)
            k = following


@inner
def solve(t: Reduction, n: int, x: np.ndarray, first: int, last: int) -> Any:
    """x ← (I + T)⁻¹ x for rows first ≤ r < last. Returns trace(T (I + T)⁻¹)."""
    inverse, lower = t.first, t.second
    zero = carry = fill(x, 0.0)
    for i in range(n):
        pivot = 1.0 / (load(t.diagonal, i) + 1.0 - carry)
        store(inverse, i, pivot)
        store(lower, i, pivot * load(t.beside, i))
        carry = pivot * (load(t.beside, i) * load(t.beside, i))
    for r in range(first, last):
        carry = zero
        for i in range(n):
            y = load(x, r * n + i) - carry
            store(x, r * n + i, y * load(inverse, i))
            carry = y * load(lower, i)
        y = zero
        for i in range(n - 1, -1, -1):
            y = fms(load(lower, i), y, load(x, r * n + i))
            store(x, r * n + i, y)
    signal = diagonal = zero
    for i in range(n - 1, -1, -1):
        diagonal = fma(load(lower, i) * load(lower, i), diagonal, load(inverse, i))
        signal += 1.0 - diagonal
    return signal


@inner
def choose_nodes(t: Reduction, table: np.ndarray, trace: Any, wanted: Any, kind: int) -> int:
    """Take each lane's nodes from table (ranges, 3, nodes): 1 + shift, and weights of each kind.

    Range e serves a spectrum of I + T within [1, 2^(e+1)]. Returns the most nodes of any lane.
    """
    lanes, most = lane_count(t.nodes), 0
    for k in range(table.shape[2]):
        store(t.nodes, 2 * k, 1.0)
        store(t.nodes, 2 * k + 1, 0.0)
    for lane in range(lanes):
        if lane_of(wanted, lane) > 0:
            e = 0
            while e < len(table) - 1 and 1 + lane_of(trace, lane) > (2 << e):
                e += 1
            k = 0
            while k < table.shape[2] and table[e, 1, k] > 0:
                poke(t.nodes, 2 * k * lanes + lane, table[e, 0, k])
                poke(t.nodes, (2 * k + 1) * lanes + lane, table[e, kind, k])
                k += 1
            most = max(most, k)
    return most


@inner
def sum_resolvents(t: Reduction, n: int, nodes: int, x: Any, count: int, out: Any) -> None:
    """out = Σ_k weight_k (T + shift_k)⁻¹ x for `count` rows; four nodes at a time hide latency."""
    inverse, lower, forward = t.first, t.second, t.third
    zero = fill(x, 0.0)
    for i in range((count + 3) // 4 * 4 * n):
        store(out, i, zero)
    for k in range(0, nodes, 4):
        for q in range(4):
            store(forward, q, zero)
        for i in range(n):
            diagonal, beside = load(t.diagonal, i), load(t.beside, i)
            for q in range(4):
                pivot = 1.0 / (diagonal + load(t.nodes, 2 * (k + q)) - load(forward, q))
                store(inverse, 4 * i + q, pivot * load(t.nodes, 2 * (k + q) + 1))
                store(lower, 4 * i + q, pivot * beside)
                store(forward, q, pivot * (beside * beside))
        for r in range(count):
            y0 = y1 = y2 = y3 = load(x, r * n)
            for i in range(n):
                at = 4 * i
                store(forward, at, y0)
                store(forward, at + 1, y1)
                store(forward, at + 2, y2)
                store(forward, at + 3, y3)
                b = load(x, r * n + i + 1)
                y0, y1 = fms(load(lower, at), y0, b), fms(load(lower, at + 1), y1, b)
                y2, y3 = fms(load(lower, at + 2), y2, b), fms(load(lower, at + 3), y3, b)
            y0 = y1 = y2 = y3 = zero
            for i in range(n - 1, -1, -1):
                at = 4 * i
                y0 = fms(load(lower, at), y0, load(inverse, at) * load(forward, at))
                y1 = fms(load(lower, at + 1), y1, load(inverse, at + 1) * load(forward, at + 1))
                y2 = fms(load(lower, at + 2), y2, load(inverse, at + 2) * load(forward, at + 2))
                y3 = fms(load(lower, at + 3), y3, load(inverse, at + 3) * load(forward, at + 3))
                store(out, r * n + i, load(out, r * n + i) + ((y0 + y1) + (y2 + y3)))
