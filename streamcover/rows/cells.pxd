"""Reads the common spellings of column values, for the scanner.

columns.py defines what they mean. For any other spelling, these functions return UNSURE or False.
"""

from libc.stdint cimport int64_t, uint32_t
from libc.stdio cimport snprintf
from libc.string cimport strchr

from streamcover.engine.memory.buffer cimport Buffer, Text
from streamcover.wire.numbers cimport UNSURE, scaled
from streamcover.wire.tokens cimport (
    FRACTION, INTEGER, NOTHING, OTHER, STRING, Token, spells, take_name, take_number, take_value,
)

cdef enum:
    # These stand in place of a column's scale, if it holds no decimals or only Python can read
    # them.
    NO_DECIMAL = -1
    UNUSUAL = -2
    # This is the most that `number_of` can add to its buffer.
    NUMBER_BYTES = 48


cdef inline int64_t _unpacked(Text text) noexcept nogil:
    """Decode a number of up to seven bytes from base64. A negative one gives UNSURE."""
    cdef const char* digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
    cdef const char* found
    cdef uint32_t i, size = text.size
    cdef int64_t number = 0
    while size and text.size - size < 2 and text.data[size - 1] == c'=':
        size -= 1
    if text.size % 4 or not 2 <= size <= 10:
        return UNSURE
    for i in range(size):
        found = strchr(digits, text.data[i])
        if found == NULL or (i == 0 and found - digits >= 32):
            return UNSURE
        number = number << 6 | (found - digits)
    return number >> 6 * size % 8


cdef inline bint _open_variable(Token* token, int* scale) noexcept nogil:
    """Open a decimal that has its own scale, such as {"scale":2,"value":"BBo="}.

    The token becomes the string in `value`. Return False if the object has another form.
    """
    cdef Token name, places
    cdef const char* at = take_name(token.text.data + 1, &name)
    if at == NULL or not spells(name.text, "scale", 5):
        return False
    at = take_value(at, &places, 0)
    if at == NULL or at[0] != c',' or places.kind != INTEGER or places.text.size > 2:
        return False
    at = take_name(at + 1, &name)
    if at == NULL or not spells(name.text, "value", 5):
        return False
    at = take_value(at, token, 0)
    scale[0] = <int>scaled(&places, 0, False)
    return at != NULL and at[0] == c'}' and token.kind == STRING and 0 <= scale[0] <= 18


cdef inline bint decimal_of(Token* token, int scale, Buffer* room) noexcept nogil:
    """If the token is a Connect decimal, replace it by its digits. Return False if that fails."""
    cdef char* start = room.data + room.size
    cdef int64_t digits, power = 1
    cdef int _, size
    if token.kind == OTHER and token.text.data[0] == c'{':
        if not _open_variable(token, &scale):
            return False
    elif token.kind != STRING or scale == NO_DECIMAL:
        return scale == NO_DECIMAL or token.kind in (NOTHING, INTEGER, FRACTION)
    digits = _unpacked(token.text)
    if digits == UNSURE or scale == UNUSUAL:
        return False
    for _ in range(scale):
        power *= 10
    if digits % power:
        size = snprintf(start, NUMBER_BYTES, "%lld.%0*lld", <long long>(digits // power), scale,
                        <long long>(digits % power))
    else:
        size = snprintf(start, NUMBER_BYTES, "%lld", <long long>(digits // power))
    token[0] = Token(FRACTION if digits % power else INTEGER, Text(start, size))
    room.size += size + 1
    return True


cdef inline bint number_of(Token* token, int scale, Buffer* room) noexcept nogil:
    """Make the token a plain number, also from a string of digits."""
    cdef Text text
    if not decimal_of(token, scale, room):
        return False
    text = token.text
    return token.kind != STRING or take_number(text.data, token) == text.data + text.size


cdef inline int truth_of(const Token* token, int scale) noexcept nogil:
    """Return 1, 0 or UNSURE. It is 0 for the values that `means_no` in columns.py accepts."""
    cdef const char* text = token.text.data
    if token.kind == NOTHING or (token.kind == INTEGER and spells(token.text, "0", 1)):
        return 0
    if token.kind == OTHER and text[0] in b"tf":
        return text[0] == c't'
    if token.kind == INTEGER:
        return 1 if text[0] != c'-' else UNSURE
    if token.kind != STRING or scale != NO_DECIMAL:
        return UNSURE
    if spells(token.text, "false", 5) or spells(token.text, "N", 1) or spells(token.text, "0", 1):
        return 0
    cdef bint is_date = token.text.size >= 10 and text[0] == c'2' and text[4] == c'-'
    return 1 if is_date or spells(token.text, "true", 4) or spells(token.text, "Y", 1) else UNSURE
