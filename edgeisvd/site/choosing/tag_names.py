"""The ways in which the tags' names may divide them into subsystems."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from edgeisvd.site import parameters

# Words that tell what is measured, or nothing at all, but not where.
NO_PLACE = re.compile(
    r"(tag|sensor|signal|sig|channel|chan|col|column|value|val|var|variable|point|item|feature"
    r"|data|input|output|analog|register|reg|meas|xmeas|temp|temperature|flow|press|pressure|level"
    r"|speed|current|volt|voltage|power|torque|vib|vibration|pos|position|mean|avg|min|max)s?"
)
UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]\s*$")
LOOP_NUMBER = re.compile(r"[A-Za-z]{1,5}[-_ ]?(\d{1,2}?)\d\d[A-Za-z]?(\W.*)?")  # FT101 is in unit 1


class Division(NamedTuple):
    """A key for each tag, or "". It `names_places` if the keys are words such as "pump"."""

    keys: list[str]
    names_places: bool


def divisions(names: Sequence[str]) -> Iterator[Division]:
    """Yield those that put most tags into a few groups, the most telling first."""
    bare = [UNIT.sub("", name) for name in names]
    paths = _without_common_ends([re.split(r"[/\\.:]+", name) for name in bare])
    words = _without_common_ends([_words(name) for name in bare])
    ways: list[tuple[list[list[str]], Callable[[list[str]], Sequence[str]]]] = [
        (paths, lambda levels: levels[:-1]),
        (paths, lambda levels: levels[:-1][:2]),
        (paths, lambda levels: levels[:-1][:1]),
        (words, lambda parts: parts[:-1][: 1 + (len(parts) > 2 and parts[1].isdecimal())]),
        (words, lambda parts: parts[1:][-1:]),
        (words, lambda parts: [re.sub(r"\d+$", "", parts[0])] if parts else []),
    ]
    all_keys = [["_".join(key_of(parts)) for parts in split] for split, key_of in ways]
    for keys in all_keys:
        if keys := _in_groups(keys):
            yield Division(keys, sum(map(_is_place, keys)) > len(keys) / 2)
    loops = [f"unit{found[1]}" if (found := LOOP_NUMBER.fullmatch(n)) else "" for n in bare]
    if keys := _in_groups(loops):
        yield Division(keys, False)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))


def _without_common_ends(names: list[list[str]]) -> list[list[str]]:
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        while all(len(parts) > 1 for parts in names) and len({n[end] for n in names}) == 1:
            names = [parts[rest] for parts in names]
    return names


def _in_groups(keys: list[str]) -> list[str]:
    """Return the keys that several tags share, or nothing if those make no useful division."""
    sizes = {key: size for key, size in Counter(filter(None, keys)).items() if size > 1}
    grouped, smallest_mean = sum(sizes.values()), parameters.SMALLEST_MEAN_GROUP
    is_too_fine = len(sizes) > 2 and grouped < smallest_mean * len(sizes)
    if len(sizes) < 2 or grouped < parameters.NAMED_SHARE * len(keys) or is_too_fine:
        return []
    return [key if key in sizes else "" for key in keys]


def _is_place(key: str) -> bool:
    return any(
        len(word) >= 3 and re.search("[aeiouy]|[^a-z]", word) and not NO_PLACE.fullmatch(word)
        for word in re.findall(r"[^\W\d_]+", key.lower())
    )
