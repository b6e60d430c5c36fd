"""Pair the samples with their blanks, spectra or rows of a log, by names that differ only in a prefix or a suffix."""

import re
from collections.abc import Iterator, Sequence
from itertools import product, takewhile

from mwdask._errors import InputError, listing

Words = tuple[str, ...]

_EXTENSION = re.compile(r"\.(?:csv|tsv|tab|txt|dat|asc|prn|xlsx|xlsm|jdx|dx|spc)$", re.IGNORECASE)
_AQUALOG_ENDING = re.compile(r"(?:SEM|BEM|PEM|ABS)$|(?i: - (?:waterfall plot (?:sample|blank)|abs spectra graphs))$")
_WORD = re.compile(r"\d+(?:\.\d+)*|[^\W\d_]+|[+%#]")
# These say what a file holds, and not of which sample.
_KINDS = ("absorbance", "blank", "abs", "blk", "bem", "eem", "sem", "uv")
_MOST_CUT = 4  # words, from each end


def partners(names: Sequence[str], offered: Sequence[str], what: str) -> list[int | None]:
    """For each of the `names` its position among the `offered` ones, or None.

    The readings of the names get ever looser. The first that pairs them all counts, or else that which pairs the most.
    """
    best: list[list[int]] = [[] for _ in names]
    for keys, offered_keys in _readings(names, offered):
        if len(set(keys)) < len(set(names)):  # it does not tell the samples apart
            continue
        positions_of: dict[Words, list[int]] = {}
        for position, key in enumerate(offered_keys):
            positions_of.setdefault(key, []).append(position)
        found = [positions_of.get(key, []) if key else [] for key in keys]
        if sum(map(bool, found)) > sum(map(bool, best)):
            best = found
        if all(best):
            break
    for name, positions in zip(names, best, strict=True):
        if len(positions) > 1:
            candidates = listing(offered[position] for position in positions)
            raise InputError(
                f"{what} has {name!r} twice or more, as {candidates}: keep one of them, or rename the rest"
            )
    return [positions[0] if positions else None for positions in best]


def _readings(names: Sequence[str], offered: Sequence[str]) -> Iterator[tuple[list[Words], list[Words]]]:
    """The keys of both sides: as they are, in any case, as words, and less the words that all of a side share."""
    yield [(name,) for name in names], [(name,) for name in offered]
    yield [(_stem(name).casefold(),) for name in names], [(_stem(name).casefold(),) for name in offered]
    for ignored in ((), _KINDS):  # a word such as "uv" may also tell two samples apart
        own = _words(names, ignored)
        other = _words(offered, ignored)
        cuts = product(_shared_ends(own), _shared_ends(other))
        for own_ends, other_ends in sorted(cuts, key=lambda pair: sum(map(len, pair[0] + pair[1]))):
            if _may_differ(own_ends, other_ends):
                yield _without(own_ends, own), _without(other_ends, other)


def _stem(name: str) -> str:
    return _EXTENSION.sub("", name.strip()).replace("\\", "/")


def _words(names: Sequence[str], ignored: Words) -> list[Words]:
    """Each name's words and numbers."""
    stems = [_AQUALOG_ENDING.sub("", _stem(name)).casefold() for name in names]
    for kind in ignored:  # joined to other letters it counts only if all have it
        if len(stems) > 1 and all(stem.endswith(kind) for stem in stems):
            stems = [stem.removesuffix(kind) for stem in stems]
        if len(stems) > 1 and all(stem.startswith(kind) for stem in stems):
            stems = [stem.removeprefix(kind) for stem in stems]
    return [tuple(word for word in _WORD.findall(stem) if word not in ignored) for stem in stems]


def _shared_ends(names: Sequence[Words]) -> list[tuple[Words, Words]]:
    """Each beginning and ending that could be cut from all the names. One name alone shares nothing."""
    if len(set(names)) < 2:
        return [((), ())]
    beginning = _shared_beginning(names)
    ending = _shared_beginning([words[::-1] for words in names])[::-1]
    beginnings = {beginning[:count] for count in (*range(_MOST_CUT), len(beginning))}
    endings = {ending[len(ending) - min(count, len(ending)) :] for count in (*range(_MOST_CUT), len(ending))}
    return sorted(product(beginnings, endings))


def _shared_beginning(names: Sequence[Words]) -> Words:
    places = takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))
    return tuple(words[0] for words in places)


def _may_differ(own_ends: tuple[Words, Words], other_ends: tuple[Words, Words]) -> bool:
    """Different numbers on both sides, as in "day1_a" and "day2_a", are other measurements and not other kinds."""
    own, other = ({word for end in ends for word in end if word[0].isdigit()} for ends in (own_ends, other_ends))
    return own <= other or other <= own


def _without(ends: tuple[Words, Words], names: Sequence[Words]) -> list[Words]:
    beginning, ending = ends
    return [words[len(beginning) : len(words) - len(ending)] for words in names]


def require_partners(names: Sequence[str], offered: Sequence[str], what: str, remedy: str) -> list[int]:
    """`partners`, where every name must have one."""
    found = partners(names, offered, what)
    lacking = [name for name, position in zip(names, found, strict=True) if position is None]
    if lacking:
        unused = [name for position, name in enumerate(offered) if position not in found]
        candidates = f" (it has {listing(unused)})" if unused else ""
        raise InputError(f"{what} has nothing for {listing(lacking)}{candidates}: {remedy}")
    return [position for position in found if position is not None]
