"""Groups the sensors into subsystems, and chooses the pairs of subsystems to watch."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edgeisvd.site import parameters
from edgeisvd.site.choosing.tag_names import divisions
from edgeisvd.spc.arrays import Floats

Labels = NDArray[np.intp]


class Grouping(NamedTuple):
    """`how` completes the sentence "The tags were grouped ..."."""

    subsystems: dict[str, list[str]]
    how: str


def group_sensors(names: Sequence[str], closeness: Floats) -> Grouping:
    """There must be at least two sensors."""
    communities, is_related = _communities(closeness), closeness.any(axis=1)
    has_structure = is_related.mean() >= 0.5 and len({*communities[is_related]}) > 1
    needed = parameters.NAMES_AGAINST_DATA * _modularity(closeness, communities)
    for division in sorted(divisions(names), key=lambda division: not division.names_places):
        labels = np.unique(division.keys, return_inverse=True)[1]
        if division.names_places or not has_structure or _modularity(closeness, labels) >= needed:
            return Grouping(_filled(names, division.keys, closeness), "by their names")
    numbers = {label: n for n, label in enumerate(dict.fromkeys(communities[is_related]), 1)}
    keys = [f"group{numbers[label]}" if label in numbers else "" for label in communities]
    if len(subsystems := _filled(names, keys, closeness) if numbers else {}) > 1:
        return Grouping(subsystems, "by how they move together")
    half = len(names) // 2
    how = "into two halves, since neither their names nor their movements divide them"
    return Grouping({"group1": [*names[:half]], "group2": [*names[half:]]}, how)


def plain_name(text: str) -> str:
    """A name that is safe as a topic's level and as a file's name."""
    return re.sub(r"\W+", "_", text).strip("_")[:40] or "group"


def _filled(names: Sequence[str], keys: list[str], closeness: Floats) -> dict[str, list[str]]:
    """A tag without a key joins the tag that it moves with, or else its neighbour in the file."""
    placed, keys = np.flatnonzero(keys), [*keys]
    unrelated = [i for i, key in enumerate(keys) if not (key or closeness[i, placed].any())]
    for i in (i for i, key in enumerate(keys) if not key):
        if i not in unrelated:
            keys[i] = keys[placed[closeness[i, placed].argmax()]]
        elif len(unrelated) >= parameters.FEWEST_OTHERS:
            keys[i] = "others"
        else:
            keys[i] = keys[placed[np.abs(placed - i).argmin()]]
    subsystems: dict[str, list[str]] = {}
    for key in dict.fromkeys(keys):
        name = plain_name(key)
        while name.casefold() in map(str.casefold, subsystems):
            name += "_"
        subsystems[name] = [tag for tag, of_tag in zip(names, keys, strict=True) if of_tag == key]
    return subsystems


def _modularity(weights: Floats, labels: Labels) -> float:
    """The share of the weight inside the groups, less the share that chance would put there."""
    if not (total := weights.sum()):
        return 0.0
    inside = weights[labels[:, None] == labels].sum() / total
    return float(inside - (np.bincount(labels, weights.sum(axis=1) / total) ** 2).sum())


def _communities(weights: Floats) -> Labels:
    """Raise the modularity by the method of Blondel, Guillaume, Lambiotte and Lefebvre (2008)."""
    labels = np.arange(len(weights))
    while weights.any():
        merged = np.unique(_move_nodes(weights), return_inverse=True)[1]
        if merged.max() + 1 == len(weights):
            break
        members = np.equal.outer(merged, np.arange(merged.max() + 1)).astype(np.float64)
        labels, weights = merged[labels], members.T @ weights @ members
    return labels


def _move_nodes(weights: Floats) -> Labels:
    labels, degrees = np.arange(len(weights)), weights.sum(axis=1)
    of_groups, total, moved = degrees.copy(), degrees.sum(), True
    while moved:
        moved = False
        for node, present in enumerate(labels):
            of_groups[present] -= degrees[node]
            ties = np.bincount(labels, weights[node], len(labels))
            ties[present] -= weights[node, node]
            gains = ties - degrees[node] * of_groups / total
            if gains[best := gains.argmax()] > gains[present] + 1e-9 * total:
                labels[node], moved = best, True
            of_groups[labels[node]] += degrees[node]
    return labels


def likely_pairs(places: Mapping[str, list[int]], closeness: Floats) -> list[tuple[str, str]]:
    """Return pairs that join all the subsystems, and as many more as is fair; the closest first.

    `places` are those of each subsystem's sensors in `closeness`. Where nothing moves together,
    neighbours in the file come first.
    """
    numbers = {name: number for number, name in enumerate(places)}

    def rank(pair: tuple[str, str]) -> tuple[float, int]:
        between = closeness[np.ix_(places[pair[0]], places[pair[1]])]
        return -float(np.sort(between, axis=None)[-3:].mean()), numbers[pair[1]] - numbers[pair[0]]

    ranked = sorted(combinations(places, 2), key=rank)
    parts, joining = {name: {name} for name in places}, set()
    for x, y in ranked:
        if y not in parts[x]:
            joining.add((x, y))
            parts |= dict.fromkeys(joined := parts[x] | parts[y], joined)
    room = max(parameters.MOST_PAIRS, len(places)) - len(joining)
    more = {*[pair for pair in ranked if pair not in joining][:room]}
    return [pair for pair in ranked if pair in joining or pair in more]
