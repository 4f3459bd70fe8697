"""Ids that a store owns, and quick ways to hash and compare the short ones."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset

from streamcover.engine.memory.blocks cimport Blocks, free_block, resize_block
from streamcover.engine.memory.buffer cimport Text, rarely
from streamcover.engine.memory.pool cimport hash_text


cdef struct Label:
    # An id of up to 15 bytes is stored in `data`. For a longer one, `data` holds its pointer and
    # its size.
    char data[15]
    uint8_t size

cdef enum:
    LONG_LABEL = 255


cdef struct Words:
    # The first and last bytes of a text of up to 16 bytes. They may overlap. Together with the
    # size, they identify the text.
    uint64_t first
    uint64_t last


cdef struct HashKey:
    uint64_t words[7]   # These are secret, so that no choice of ids can force collisions.


cdef inline Text label_text(const Label* label) noexcept nogil:
    cdef Text text
    if label.size == LONG_LABEL:
        memcpy(&text.data, label.data, sizeof(char*))
        memcpy(&text.size, label.data + sizeof(char*), sizeof(uint32_t))
    else:
        text.data = &label.data[0]
        text.size = label.size
    return text


cdef inline int set_label(Blocks* blocks, Label* label, Text text) except -1 nogil:
    cdef char* copy
    if text.size <= sizeof(label.data):
        memcpy(label.data, text.data, text.size)
        label.size = <uint8_t>text.size
        return 0
    copy = <char*>resize_block(blocks, NULL, 0, text.size)
    memcpy(copy, text.data, text.size)
    memcpy(label.data, &copy, sizeof(char*))
    memcpy(label.data + sizeof(char*), &text.size, sizeof(uint32_t))
    label.size = LONG_LABEL
    return 0


cdef inline void free_label(Blocks* blocks, Label* label) noexcept nogil:
    if label.size == LONG_LABEL:
        free_block(blocks, <void*>label_text(label).data, label_text(label).size)
    memset(label, 0, sizeof(Label))


cdef inline Words _words_of(Text text) noexcept nogil:
    cdef const uint8_t* data = <const uint8_t*>text.data
    cdef Words words = Words(0, 0)
    cdef uint32_t first, last
    if text.size >= 8:
        memcpy(&words.first, data, 8)
        memcpy(&words.last, data + text.size - 8, 8)
    elif text.size >= 4:
        memcpy(&first, data, 4)
        memcpy(&last, data + text.size - 4, 4)
        words.first, words.last = first, last
    elif text.size:
        words.first = data[0] | data[text.size >> 1] << 8 | data[text.size - 1] << 16
    return words


cdef inline bint is_label(const Label* label, Text text) noexcept nogil:
    if text.size > sizeof(label.data):
        return label_text(label).size == text.size and not memcmp(
            label_text(label).data, text.data, text.size
        )
    cdef Words ours = _words_of(Text(&label.data[0], text.size)), theirs = _words_of(text)
    return (label.size == text.size) & (ours.first == theirs.first) & (ours.last == theirs.last)


cdef inline uint64_t _pair(const uint64_t* secrets, uint64_t halves) noexcept nogil:
    return (secrets[0] + (halves >> 32)) * (secrets[1] + <uint32_t>halves)


cdef inline uint32_t hash_label(const HashKey* key, uint32_t scope, Text text) noexcept nogil:
    """Hash by pair-multiply-shift, which is strongly universal, so ids collide only by chance."""
    cdef Words words = Words(hash_text(text), 0) if rarely(text.size > 16) else _words_of(text)
    return (
        _pair(&key.words[0], words.first)
        + _pair(&key.words[2], words.last)
        + _pair(&key.words[4], <uint64_t>scope << 32 | text.size)
        + key.words[6]
    ) >> 32
