"""Walks over the members of a JSON object, checking all that it passes."""

from streamcover.engine.memory.buffer cimport Text
from streamcover.wire.tokens cimport STRING, Token, skip_space, take_name


cdef struct Walk:
    const char* at      # after `next_member`, its value. The caller moves it past that
    Text name
    bint started, failed


cdef inline Walk walk_from(const char* at) noexcept nogil:
    return Walk(at, Text(NULL, 0), False, at[0] != c'{')


cdef inline bint next_member(Walk* walk) noexcept nogil:
    """False at the end, with `at` after it, or if the object is empty or a name has an escape."""
    cdef Token name
    if walk.failed or walk.at == NULL:
        walk.failed = True
        return False
    if walk.started:
        walk.at = skip_space(walk.at)
        if walk.at[0] != c',':
            walk.failed = walk.at[0] != c'}'
            walk.at += not walk.failed
            return False
    walk.started = True
    walk.at = take_name(skip_space(walk.at + 1), &name)
    walk.failed = walk.at == NULL or name.kind != STRING
    walk.name = name.text
    return not walk.failed


cdef inline const char* end_of(const Walk* walk) noexcept nogil:
    if walk.failed:
        return NULL
    return walk.at
