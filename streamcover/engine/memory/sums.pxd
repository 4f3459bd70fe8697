"""Exact running sums of doubles, so that a term of 1e33 leaves no trace on one of 1e-12.

A sum is a 320-bit fixed-point number whose last bit is worth 2 ** -160. A negative one reads as 0.

A graph's totals are updated for as long as it lives. In floating point they would drift, and would
depend on the order of the updates.
"""

from libc.math cimport fma, ldexp
from libc.stdint cimport UINT64_MAX, int64_t, uint64_t
from libc.string cimport memcpy, memset

from streamcover.engine.memory.buffer cimport int128

cdef extern from *:
    ctypedef unsigned long long uint128 "unsigned __int128"

cdef enum:
    LIMBS = 5
    FRACTION_BITS = 160


cdef struct Sum:
    uint64_t limbs[LIMBS]   # The least significant limb comes first.


cdef inline void add(Sum* total, double term) noexcept nogil:
    """Add a term. It falls within two neighbouring limbs, and seldom carries beyond them."""
    cdef uint64_t bits
    memcpy(&bits, &term, sizeof(double))
    cdef int place = <int>(bits >> 52 & 0x7FF) - 1075 + FRACTION_BITS
    cdef uint128 digits = bits & 0xFFFFFFFFFFFFFULL | 0x10000000000000ULL
    if place < 0:
        digits, place = digits >> min(-place, 64), 0
    cdef int limb = min(place >> 6, LIMBS - 2)
    digits <<= min(place - 64 * limb, 127)
    cdef uint128 before = <uint128>total.limbs[limb + 1] << 64 | total.limbs[limb]
    cdef uint128 after = before - digits if bits >> 63 else before + digits
    total.limbs[limb] = <uint64_t>after
    total.limbs[limb + 1] = <uint64_t>(after >> 64)
    if after > before if bits >> 63 else after < before:
        _carry(total, limb + 2, -1 if bits >> 63 else 1)


cdef inline void _carry(Sum* total, int limb, int step) noexcept nogil:
    while limb < LIMBS:
        total.limbs[limb] += step
        if total.limbs[limb] != (0 if step > 0 else UINT64_MAX):
            break
        limb += 1


cdef inline void add_multiple(Sum* total, double term, int128 times) noexcept nogil:
    """Add `term * times` with no rounding of the product."""
    cdef double part, product
    if times == 1 or times == -1:
        add(total, term * <int>times)
        return
    while times:
        part = <double>times
        times -= <int128>part
        product = term * part
        add(total, product)
        add(total, fma(term, part, -product))


cdef inline void subtract(Sum* total, const Sum* other) noexcept nogil:
    cdef int limb
    for limb in range(LIMBS):
        if total.limbs[limb] < other.limbs[limb]:
            _carry(total, limb + 1, -1)
        total.limbs[limb] -= other.limbs[limb]


cdef inline double value(const Sum* total) noexcept nogil:
    cdef int top = LIMBS - 1
    if total.limbs[top] >> 63:
        return 0
    while top > 1 and not total.limbs[top]:
        top -= 1
    cdef uint128 head = <uint128>total.limbs[top] << 64 | total.limbs[top - 1]
    return ldexp(<double>head, 64 * (top - 1) - FRACTION_BITS)


cdef inline bint exceeds(const Sum* a, const Sum* b) noexcept nogil:
    cdef int top = LIMBS - 1
    if a.limbs[top] != b.limbs[top]:
        return <int64_t>a.limbs[top] > <int64_t>b.limbs[top]
    while top and a.limbs[top] == b.limbs[top]:
        top -= 1
    return a.limbs[top] > b.limbs[top]


cdef inline void zero(Sum* total) noexcept nogil:
    memset(total, 0, sizeof(Sum))
