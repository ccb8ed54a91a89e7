"""Finds the names of parts and positions that may be spellings of each other. It only ever raises a doubt."""

from difflib import SequenceMatcher

_SHORTEST_WORD = 4
"""A shorter one is a code, such as NE or III, and has no other spelling."""


def may_be_one(key: str, other: str) -> bool:
    """Whether each word of one name stands for a word of the other, and their numbers agree.

    >>> [may_be_one(*each) for each in [("l", "left"), ("1", "axle 01"), ("hydraulic pump", "hyd pumps")]]
    [True, True, True]
    >>> [may_be_one(*each) for each in [("1 2", "2 1"), ("i", "ii"), ("front left", "front right")]]
    [False, False, False]
    """
    (words, numbers), (others, other_numbers) = sorted(
        map(_split, (key, other)), key=lambda it: (len(it[0]), len(it[1]))
    )
    if "".join(words) == "".join(others):
        return numbers in ([], other_numbers)
    matches = {next((it for it in others if _stands_for(each, it)), None) for each in words} - {None}
    return numbers in ([], other_numbers) and len(matches) == len(words)


def _split(key: str) -> tuple[list[str], list[int]]:
    words = key.split()
    return [each for each in words if not each.isdecimal()], [int(each) for each in words if each.isdecimal()]


def _stands_for(word: str, other: str) -> bool:
    short, long = sorted((word, other), key=len)
    if len(long) < _SHORTEST_WORD or not long.isalpha():
        return short == long
    return long.startswith(short) or SequenceMatcher(None, short, long).ratio() >= 0.8
