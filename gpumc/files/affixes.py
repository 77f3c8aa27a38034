"""Finding samples' names inside longer ones, as s1 is inside map/s1.bam."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 40


def inside(short: Collection[str], long: Collection[str]) -> list[dict[str, str]]:
    """Return the best ways to map short names to long ones that all add the same to them.

    What is added may differ in its folder and its digits. A way pairs at least two names.

    >>> inside({"s1", "s10"}, ["length", "a/s1.bam", "b/s10.bam"])
    [{'s1': 'a/s1.bam', 's10': 'b/s10.bam'}]
    """
    ways: defaultdict[tuple[str, str], list[tuple[str, str]]] = defaultdict(list)
    for name in long:
        for start, end in _spans(name):
            part, before, after = name[start:end], name[:start], name[end:]
            # A bare number is in many names by chance, unless they are those of files.
            if part in short and (re.search(r"[^\W\d_]", part) or re.match(r"\.[a-z]", after)):
                before = re.split(r"[/\\]", before)[-1]
                ways[re.sub(r"\d+", "0", before), re.sub(r"\d+", "0", after)].append((part, name))
    sound = [
        dict(pairs)
        for pairs in ways.values()
        if len(dict(pairs)) == len({name for _, name in pairs}) == len(pairs) > 1
    ]
    most = max(map(len, sound), default=0)
    best = [way for way in sound if len(way) == most]
    return [way for at, way in enumerate(best) if way not in best[:at]]  # s1/s1.bam has it twice


def _spans(name: str) -> Iterator[tuple[int, int]]:
    """Yield where each run of whole words begins and ends."""
    words = [word.span() for word in _WORD.finditer(name)][-_MOST_WORDS:]
    for at, (start, _) in enumerate(words):
        yield from ((start, end) for _, end in words[at:])
