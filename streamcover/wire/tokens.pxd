"""Reads strict JSON tokens in place.

The text belongs to a bytes object, so it ends in a zero byte. That byte is valid nowhere in JSON,
so no function needs to be told where the text ends. Each `skip_` and `take_` function returns the
position after what it has read, or NULL if it gives up.
"""

from libc.stdint cimport uint8_t
from libc.string cimport memcmp, strchr, strncmp

from streamcover.engine.memory.buffer cimport Buffer, Text

cdef enum TokenKind:
    ABSENT
    NOTHING   # null
    STRING    # with no escapes; its text leaves the quotes out
    ESCAPED   # a string with escapes
    INTEGER
    FRACTION  # digits, a point and digits
    ARRAY
    OTHER


cdef struct Token:
    TokenKind kind
    Text text


cdef inline bint is_digit(char c) noexcept nogil:
    return c'0' <= c <= c'9'


cdef inline bint spells(Text text, const char* word, size_t size) noexcept nogil:
    return text.size == size and memcmp(text.data, word, size) == 0


cdef inline const char* skip_frame(const char* at, size_t size) noexcept nogil:
    """Skip the Schema Registry's header, if there is one."""
    return at + 5 if size > 5 and at[0] == 0 and (at[1] or at[2] or at[3] or at[4]) else at


cdef inline const char* skip_space(const char* at) noexcept nogil:
    while at[0] == c' ' or at[0] == c'\n' or at[0] == c'\r' or at[0] == c'\t':
        at += 1
    return at


cdef inline const char* skip_digits(const char* at) noexcept nogil:
    """Skip one digit or more."""
    if not is_digit(at[0]):
        return NULL
    while is_digit(at[0]):
        at += 1
    return at


cdef inline const char* skip_multibyte(const char* at) noexcept nogil:
    """Skip one character above ASCII. Overlong forms and surrogates are not UTF-8."""
    cdef uint8_t first = <uint8_t>at[0]
    cdef uint8_t low = 0xA0 if first == 0xE0 else 0x90 if first == 0xF0 else 0x80
    cdef uint8_t high = 0x9F if first == 0xED else 0x8F if first == 0xF4 else 0xBF
    cdef int i, size = 2 if first < 0xE0 else 3 if first < 0xF0 else 4
    if not 0xC2 <= first <= 0xF4 or not low <= <uint8_t>at[1] <= high:
        return NULL
    for i in range(2, size):
        if not 0x80 <= <uint8_t>at[i] <= 0xBF:
            return NULL
    return at + size


cdef inline const char* skip_escape(const char* at) noexcept nogil:
    cdef int i
    if at[1] != c'u':
        return at + 2 if at[1] in b'"\\/bfnrt' else NULL
    for i in range(2, 6):
        if not (is_digit(at[i]) or c'a' <= at[i] | 32 <= c'f'):
            return NULL
    return at + 6


cdef inline const char* take_string(const char* at, Token* token) noexcept nogil:
    cdef uint8_t byte
    at += 1
    token.kind = STRING
    token.text.data = at
    while at != NULL:
        byte = <uint8_t>at[0]
        if byte == c'"':
            token.text.size = at - token.text.data
            return at + 1
        if byte == c'\\':
            token.kind = ESCAPED
            at = skip_escape(at)
        elif 0x20 <= byte < 0x80:
            at += 1
        else:
            at = skip_multibyte(at)
    return NULL


cdef inline int code_unit(const char* at) noexcept nogil:
    """The value of a \\u escape that `skip_escape` has passed."""
    cdef int i, unit = 0
    for i in range(2, 6):
        unit = 16 * unit + (at[i] - c'0' if is_digit(at[i]) else (at[i] | 32) - c'a' + 10)
    return unit


cdef inline char* write_utf8(char* out, int code) noexcept nogil:
    cdef int i, more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    out[0] = <char>((0xFF80 >> more if more else 0) | code >> 6 * more)
    for i in range(1, more + 1):
        out[i] = <char>(0x80 | code >> 6 * (more - i) & 0x3F)
    return out + more + 1


cdef inline char* unescape(Text text, char* out) noexcept nogil:
    """Write an ESCAPED string as UTF-8, which is never longer, and return where it ends.

    Return NULL if the string has half a surrogate pair.
    """
    cdef const char* at = text.data
    cdef const char* letters = '"\\/bfnrt'
    cdef const char* meanings = '"\\/\b\f\n\r\t'
    cdef int code
    while at < text.data + text.size:
        if at[0] != c'\\' or at[1] != c'u':
            out[0] = at[0] if at[0] != c'\\' else meanings[strchr(letters, at[1]) - letters]
            out += 1
            at += 1 + (at[0] == c'\\')
            continue
        code = code_unit(at)
        at += 6
        if 0xD800 <= code < 0xE000:
            if code >= 0xDC00 or at[0] != c'\\' or at[1] != c'u' or code_unit(at) >> 10 != 0x37:
                return NULL
            code = 0x10000 + ((code & 0x3FF) << 10) + (code_unit(at) & 0x3FF)
            at += 6
        out = write_utf8(out, code)
    return out


cdef inline bint id_of(const Token* token, Buffer* room, Text* text) noexcept nogil:
    """Read an id, which is a string that is not empty, or a whole number.

    A string with escapes is written to `room`, which must already have space for it.
    """
    cdef char* start = room.data + room.size
    cdef char* end
    if token.kind == STRING or (token.kind == INTEGER and not spells(token.text, "-0", 2)):
        text[0] = token.text
    elif token.kind == ESCAPED:
        end = unescape(token.text, start)
        if end == NULL:
            return False
        text[0] = Text(start, end - start)
        room.size += text.size
    else:
        return False
    return text.size > 0


cdef inline const char* take_number(const char* at, Token* token) noexcept nogil:
    token.kind = INTEGER
    token.text.data = at
    at += at[0] == c'-'
    at = at + 1 if at[0] == c'0' else skip_digits(at)
    if at != NULL and at[0] == c'.':
        token.kind = FRACTION
        at = skip_digits(at + 1)
    if at != NULL and (at[0] == c'e' or at[0] == c'E'):
        token.kind = OTHER
        at = skip_digits(at + 1 + (at[1] == c'+' or at[1] == c'-'))
    if at != NULL:
        token.text.size = at - token.text.data
    return at


cdef inline const char* take_name(const char* at, Token* name) noexcept nogil:
    """Read a member's name, its colon, and the space up to its value."""
    if at[0] != c'"':
        return NULL
    at = take_string(at, name)
    if at == NULL:
        return NULL
    at = skip_space(at)
    return skip_space(at + 1) if at[0] == c':' else NULL


cdef inline const char* take_value(const char* at, Token* token, int levels) noexcept nogil:
    """Read any value that has at most `levels` of objects and arrays."""
    if at[0] == c'"':
        return take_string(at, token)
    if at[0] == c'-' or is_digit(at[0]):
        return take_number(at, token)
    token.text.data = at
    token.kind = ARRAY if at[0] == c'[' else NOTHING if at[0] == c'n' else OTHER
    if at[0] == c'[' or at[0] == c'{':
        return skip_container(at, levels - 1) if levels else NULL
    if strncmp(at, "null", 4) == 0 or strncmp(at, "true", 4) == 0:
        return at + 4
    return at + 5 if strncmp(at, "false", 5) == 0 else NULL


cdef inline const char* skip_container(const char* at, int levels) noexcept nogil:
    cdef Token token
    cdef char closer = c']' if at[0] == c'[' else c'}'
    at = skip_space(at + 1)
    if at[0] == closer:
        return at + 1
    while True:
        if closer == c'}':
            at = take_name(at, &token)
        if at != NULL:
            at = take_value(at, &token, levels)
        if at == NULL:
            return NULL
        at = skip_space(at)
        if at[0] != c',':
            return at + 1 if at[0] == closer else NULL
        at = skip_space(at + 1)
