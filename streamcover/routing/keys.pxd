"""The 80-bit fingerprints by which the router knows graphs, vertices and edges.

They are stored, so this function must never change. It is SipHash-1-3 with its 128-bit result,
under a secret that each deployment draws, so that no producer can choose ids that collide.
"""

from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t

from streamcover.engine.memory.buffer cimport Text


cdef struct Key:
    uint64_t high   # never 0
    uint16_t low


cdef struct Secret:
    uint64_t first, second


cdef inline uint64_t _rotated(uint64_t word, int bits) noexcept nogil:
    return word << bits | word >> (64 - bits)


cdef inline void _sip_rounds(uint64_t* v, int rounds) noexcept nogil:
    cdef int _
    for _ in range(rounds):
        v[0] += v[1]
        v[2] += v[3]
        v[1] = _rotated(v[1], 13) ^ v[0]
        v[3] = _rotated(v[3], 16) ^ v[2]
        v[0] = _rotated(v[0], 32) + v[3]
        v[2] += v[1]
        v[1] = _rotated(v[1], 17) ^ v[2]
        v[3] = _rotated(v[3], 21) ^ v[0]
        v[2] = _rotated(v[2], 32)


cdef inline void _absorb(uint64_t* v, uint64_t word) noexcept nogil:
    v[3] ^= word
    _sip_rounds(v, 1)
    v[0] ^= word


cdef inline Key nonzero(uint64_t high, uint16_t low) noexcept nogil:
    return Key(high if high else 1, low)


cdef inline Key key_of(Secret secret, uint64_t scope, Text text) noexcept nogil:
    """The same text has unrelated keys in different scopes."""
    cdef uint64_t v[4]
    cdef uint64_t word = 0, high
    cdef uint32_t i
    v[0] = secret.first ^ 0x736F6D6570736575ULL
    v[1] = secret.second ^ 0x646F72616E646F6DULL ^ 0xEE
    v[2] = secret.first ^ 0x6C7967656E657261ULL
    v[3] = secret.second ^ 0x7465646279746573ULL
    _absorb(v, scope)
    for i in range(text.size):
        word |= <uint64_t><uint8_t>text.data[i] << 8 * (i & 7)
        if i & 7 == 7:
            _absorb(v, word)
            word = 0
    _absorb(v, word | <uint64_t>(text.size + 8) << 56)
    v[2] ^= 0xEE
    _sip_rounds(v, 3)
    high = v[0] ^ v[1] ^ v[2] ^ v[3]
    v[1] ^= 0xDD
    _sip_rounds(v, 3)
    return nonzero(high, <uint16_t>(v[0] ^ v[1] ^ v[2] ^ v[3]))


cdef inline bint same_key(Key a, Key b) noexcept nogil:
    return a.high == b.high and a.low == b.low
