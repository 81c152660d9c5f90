"""The Porter stemmer (M. F. Porter, "An algorithm for suffix stripping", 1980), as Lucene has it.

That is with Porter's own later changes: -bli and -logi in step 2, and words of one or two letters
left alone. A word is an array of characters; anything but a, e, i, o, u and y is a consonant.
"""

import re

import numpy as np

from indexcast.kernels.jit import Ints, borrowing, helper

# Within a step only the first suffix that fits is tried, so longer ones come first.
_STEPS = (
    "sses>ss ies>i ss>ss s>",
    "ational>ate tional>tion enci>ence anci>ance izer>ize bli>ble alli>al entli>ent eli>e ousli>ous "
    "ization>ize ation>ate ator>ate alism>al iveness>ive fulness>ful ousness>ous aliti>al iviti>ive "
    "biliti>ble logi>log",
    "icate>ic ative> alize>al iciti>ic ical>ic ful> ness>",
    "al> ance> ence> er> ic> able> ible> ant> ement> ment> ent> sion>s tion>t ou> ism> ate> iti> ous> "
    "ive> ize>",
)
_PLURALS, _DOUBLE_SUFFIXES, _DERIVATIONS, _ENDINGS = range(4)
_RULES = [rule.split(">") for step in _STEPS for rule in step.split()]
_FIRST_RULE = np.cumsum([0, *(len(step.split()) for step in _STEPS)])
_SIZES = np.array([[len(part) for part in rule] for rule in _RULES])
_LETTERS = np.array([[list(part.ljust(8).encode()) for part in rule] for rule in _RULES], np.uint8)
_A, _B, _D, _E, _G, _I, _L, _N, _O, _S, _T, _U, _W, _X, _Y, _Z = b"abdegilnostuwxyz"


def kept_prefix(stemmed: str) -> str:
    """What every word with this stem begins with: the rules write only a final e, i, or l after b."""
    return re.sub("(?<=b)le?$|(?<=.)[ei]$", "", stemmed)


@borrowing
@helper
def _shape(word: Ints, size: int) -> tuple[int, int]:
    """Porter's measure of ``word[:size]``, and flags: 1, 2 and 4 for a vowel in the last, second last
    and third last place, and 8 for one anywhere."""
    measure, flags = 0, 0
    for i in range(size):
        c = word[i]
        vowel = (c == _A) | (c == _E) | (c == _I) | (c == _O) | (c == _U)
        vowel |= (c == _Y) & (i > 0) & (flags & 1 == 0)
        measure += flags & 1 & (not vowel)
        flags = flags & 8 | flags << 1 & 6 | 9 * vowel
    return measure, flags


@borrowing
@helper
def _is_short(word: Ints, size: int) -> bool:
    """One syllable that ends consonant, vowel, consonant, as "hop" does and "snow" does not."""
    measure, flags = _shape(word, size)
    last = word[size - 1]
    return measure == 1 and size >= 3 and flags & 7 == 2 and last != _W and last != _X and last != _Y


@borrowing
@helper
def _replace_suffix(word: Ints, size: int, step: int) -> int:
    for rule in range(_FIRST_RULE[step], _FIRST_RULE[step + 1]):
        root, unmatched = size - _SIZES[rule, 0], _SIZES[rule, 0]
        while root >= 0 and unmatched and word[root + unmatched - 1] == _LETTERS[rule, 0, unmatched - 1]:
            unmatched -= 1
        if unmatched:
            continue
        stemmed = root + _SIZES[rule, 1]
        if step == _ENDINGS:  # the s or t before -ion counts as part of the root
            return stemmed if _shape(word, stemmed)[0] > 1 else size
        if step != _PLURALS and _shape(word, root)[0] == 0:
            return size
        for i in range(_SIZES[rule, 1]):
            word[root + i] = _LETTERS[rule, 1, i]
        return stemmed
    return size


@borrowing
@helper
def _strip_ed_or_ing(word: Ints, size: int) -> int:
    if size >= 3 and word[size - 2] == _E and word[size - 1] == _D:
        if word[size - 3] == _E:
            return size - 1 if _shape(word, size - 3)[0] > 0 else size
        root = size - 2
    elif size >= 4 and word[size - 3] == _I and word[size - 2] == _N and word[size - 1] == _G:
        root = size - 3
    else:
        return size
    flags = _shape(word, root)[1]
    if not flags & 8:
        return size
    before, last = word[root - 2] if root > 1 else 0, word[root - 1]
    if before == last and not flags & 1:
        return root if (last == _L) | (last == _S) | (last == _Z) else root - 1
    lost_e = (before == _A) & (last == _T) | (before == _B) & (last == _L) | (before == _I) & (last == _Z)
    if lost_e or _is_short(word, root):
        word[root] = _E
        return root + 1
    return root


@borrowing
@helper
def stem(word: Ints, size: int) -> int:
    """Stem the lower-case ``word[:size]`` in place, and return its new size."""
    if size <= 2:
        return size
    for step in range(len(_STEPS)):
        size = _replace_suffix(word, size, step)
        if step == _PLURALS:
            size = _strip_ed_or_ing(word, size)
            if word[size - 1] == _Y and _shape(word, size - 1)[1] & 8:
                word[size - 1] = _I
    if word[size - 1] == _E:
        measure = _shape(word, size - 1)[0]
        if measure > 1 or (measure == 1 and not _is_short(word, size - 1)):
            size -= 1
    if size > 1 and word[size - 1] == _L and word[size - 2] == _L and _shape(word, size)[0] > 1:
        size -= 1
    return size
