"""Text as Fortran's list-directed input takes it: numbers and words, with repeat counts."""

from fractions import Fraction

import numpy as np

from letkf.kernels.jit import inner, kernel

NUMBER, OTHER_WORD = -1, -2
_MOST_REPEATS = 10_000
_FULL = 10**17  # a mantissa that takes no further digit
_MOST_EXPONENT = 280
_SPACE, _STAR, _PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _LF, _CR, _D, _E = b" *+,-.09\n\rde"
_LOWER_CASE = 32
_EXACT = [Fraction(10) ** k for k in range(-_MOST_EXPONENT, _MOST_EXPONENT + 1)]
_TENS = np.array([(float(power), float(power - Fraction(float(power)))) for power in _EXACT])


@inner
def _upper_half(value: float) -> float:
    spread = 134217729.0 * value
    return spread - (spread - value)


@inner
def _scaled(mantissa: int, exponent: int) -> float:
    """mantissa × 10^exponent in twice the precision (Dekker), so that a double is read exactly."""
    if abs(exponent) > _MOST_EXPONENT:
        return mantissa * 10.0 ** float(exponent // 2) * 10.0 ** float(exponent - exponent // 2)
    a, b = float(mantissa), _TENS[exponent + _MOST_EXPONENT, 0]
    a_rest, b_rest = float(mantissa - np.int64(a)), _TENS[exponent + _MOST_EXPONENT, 1]
    a1, b1 = _upper_half(a), _upper_half(b)
    a2, b2, product = a - a1, b - b1, a * b
    lost = ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2
    return product + (lost + (a * b_rest + a_rest * b))


@inner
def _number(text: np.ndarray, at: int, end: int) -> float:
    """NaN if the characters are none. An exponent has E, D or only its sign."""
    sign = -1.0 if text[at] == _MINUS else 1.0
    at += text[at] == _MINUS or text[at] == _PLUS
    mantissa, exponent, digits, in_fraction = 0, 0, 0, False
    while at < end:
        if _ZERO <= text[at] <= _NINE:
            digits += 1
            if mantissa < _FULL:
                mantissa = 10 * mantissa + (np.int64(text[at]) - _ZERO)  # type: ignore[assignment]
                exponent -= in_fraction
            else:
                exponent += not in_fraction
        elif text[at] == _POINT and not in_fraction:
            in_fraction = True
        else:
            break
        at += 1
    if at < end:
        has_letter = text[at] | _LOWER_CASE == _E or text[at] | _LOWER_CASE == _D
        at += has_letter
        is_negative = at < end and text[at] == _MINUS
        has_sign = is_negative or (at < end and text[at] == _PLUS)
        at += has_sign
        if not (has_letter or (has_sign and in_fraction)) or not 0 < end - at <= 4:
            return np.nan
        power = 0
        for k in range(at, end):
            if not _ZERO <= text[k] <= _NINE:
                return np.nan
            power = 10 * power + (np.int64(text[k]) - _ZERO)  # type: ignore[assignment]
        exponent += -power if is_negative else power
    return sign * _scaled(mantissa, exponent) if digits else np.nan


@inner
def _word(text: np.ndarray, at: int, end: int, words: np.ndarray) -> int:
    length = end - at
    if length < words.shape[1]:
        for word in range(len(words)):
            k = 0
            while k < length and words[word, k] == text[at + k]:
                k += 1
            if k == length and words[word, k] == 0:
                return word
    return OTHER_WORD


@kernel
def split_items(
    text: np.ndarray, words: np.ndarray, values: np.ndarray, tags: np.ndarray, lines: np.ndarray
) -> int:
    """Each item's value, its tag and the count of line ends before it. Returns how many there are.

    A tag is a row of `words` (characters, ended by zero), NUMBER or OTHER_WORD. A word's value is
    NaN. Items for which the arrays have no room are only counted.
    """
    count, line, at = 0, 0, 0
    while at < len(text):
        if text[at] <= _SPACE or text[at] == _COMMA:
            follows_cr = at > 0 and text[at - 1] == _CR
            line += text[at] == _CR or (text[at] == _LF and not follows_cr)
            at += 1
            continue
        end, star, repeats = at, -1, 1
        while end < len(text) and text[end] > _SPACE and text[end] != _COMMA:
            if text[end] == _STAR:
                star = end
            end += 1
        if at < star < end - 1:
            given = _number(text, at, star)
            if 1 <= given <= _MOST_REPEATS:
                repeats, at = int(given), star + 1
        value = _number(text, at, end)
        tag = NUMBER if value == value else _word(text, at, end, words)
        for item in range(count, min(count + repeats, len(values))):
            values[item], tags[item], lines[item] = value, tag, line
        count += repeats
        at = end
    return count
