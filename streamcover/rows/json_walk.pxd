"""Walks over the members of a JSON object, and checks the syntax between their values."""

from streamcover.engine.memory.buffer cimport Text
from streamcover.wire.tokens cimport STRING, Token, skip_space, take_name


cdef struct Walk:
    # `next_member` leaves this at the member's value, and the caller moves it past the value.
    const char* at
    Text name
    bint started, failed


cdef inline Walk walk_from(const char* at) noexcept nogil:
    return Walk(at, Text(NULL, 0), False, at[0] != c'{')


cdef inline bint next_member(Walk* walk) noexcept nogil:
    """Move to the next member. At the object's end, return False and leave `at` after it.

    The walk fails on bad syntax, and also on an empty object or a name with an escape.
    """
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
    """Return the position after the object, or NULL if the walk has failed."""
    if walk.failed:
        return NULL
    return walk.at
