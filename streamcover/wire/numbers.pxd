"""Reads the common spellings of numbers and times, for the scanners.

values.py defines what they mean. For any other spelling, these functions return UNSURE.
"""

from libc.stdint cimport int64_t

from streamcover.engine.memory.buffer cimport Text
from streamcover.wire.tokens cimport FRACTION, INTEGER, Token, is_digit

cdef enum:
    UNSURE = -1

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow) except? -1.0


cdef inline int64_t checked_time(
    int64_t stated, int64_t written, int64_t end_of_time, int64_t max_ahead
) noexcept nogil:
    """Return the stated time if it is in range, and not too far ahead of the record's.

    `written` is the record's timestamp, or -1 if it has none.
    """
    if not 0 <= stated < end_of_time or (written >= 0 and stated - written > max_ahead):
        return UNSURE
    return stated


cdef inline bint is_unsigned(const Token* token) noexcept nogil:
    return (token.kind == INTEGER or token.kind == FRACTION) and token.text.data[0] != c'-'


cdef inline int64_t scaled(const Token* token, int shift, bint nearest) noexcept nogil:
    """Return the number times 10**shift, if that has at most 18 digits.

    It is rounded down or, with `nearest`, half up.
    """
    cdef Text text = token.text
    cdef int64_t i, place, point = 0, result = 0
    cdef int digit = 0
    if not is_unsigned(token):
        return UNSURE
    while point < text.size and text.data[point] != c'.':
        point += 1
    if point + shift > 18:
        return UNSURE
    for i in range(point + shift + 1):
        result = 10 * result + digit
        place = i + (i >= point)
        digit = text.data[place] - c'0' if place < text.size else 0
    return result + (nearest and digit >= 5)


cdef inline double cost_of(const Token* token, double least, double most) except? -2:
    cdef char* end
    cdef double cost
    if not is_unsigned(token) or token.text.size > 40:
        return UNSURE
    if token.kind == INTEGER:
        cost = <double>scaled(token, 0, False)
    else:
        cost = PyOS_string_to_double(token.text.data, &end, NULL)
    # Forty characters with no exponent cannot underflow, so a zero is a true one.
    return cost if cost == 0 or least <= cost <= most else UNSURE


cdef inline bint fits(const char* at, const char* pattern) noexcept nogil:
    """Whether the text starts with the pattern, in which 0 stands for any digit."""
    while pattern[0]:
        if not (is_digit(at[0]) if pattern[0] == c'0' else at[0] == pattern[0]):
            return False
        at += 1
        pattern += 1
    return True


cdef inline int64_t two_digits(const char* at) noexcept nogil:
    return 10 * (at[0] - c'0') + at[1] - c'0'


cdef inline int64_t days_before(int64_t year, int64_t month) noexcept nogil:
    """Count the days from 1970 to the first of the month.

    The years are taken to start in March, so that leap days come last.
    """
    year -= month < 3
    month += 9 if month < 3 else -3
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719468


cdef inline int64_t date_of(Text text) noexcept nogil:
    """Convert a time in ISO 8601 to milliseconds.

    It must be YYYY-MM-DDThh:mm:ss, then perhaps a fraction, and then Z or an offset as hh:mm.
    """
    cdef const char* at = text.data
    cdef int64_t year, month, day, days, minutes, milliseconds, weight = 100
    if not fits(at, "0000-00-00T00:00:00"):
        return UNSURE
    year = 100 * two_digits(at) + two_digits(at + 2)
    month, day = two_digits(at + 5), two_digits(at + 8)
    if year <= 1970 or not 1 <= month <= 12 or day < 1:
        return UNSURE
    days = days_before(year, month) + day - 1
    if days >= days_before(year, month + 1) or not is_clock(at + 11) or at[17] > c'5':
        return UNSURE
    minutes = 1440 * days + minutes_of(at + 11)
    milliseconds = 1000 * two_digits(at + 17)
    at += 19
    if fits(at, ".0"):
        at += 1
        while is_digit(at[0]):
            milliseconds += weight * (at[0] - c'0')
            weight //= 10
            at += 1
    if (fits(at, '+00:00"') or fits(at, '-00:00"')) and is_clock(at + 1):
        minutes += minutes_of(at + 1) * (1 if at[0] == c'-' else -1)
    elif not fits(at, 'Z"'):
        return UNSURE
    return 60000 * minutes + milliseconds


cdef inline bint is_clock(const char* at) noexcept nogil:
    return two_digits(at) < 24 and two_digits(at + 3) < 60


cdef inline int64_t minutes_of(const char* at) noexcept nogil:
    return 60 * two_digits(at) + two_digits(at + 3)
