"""From a graded export to the pairs' models: chooses, tries out and fits."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from edgeisvd._text import listing
from edgeisvd.errors import InputError
from edgeisvd.site.backtest import Backtest
from edgeisvd.site.choosing.choices import Choices, PairChoice, refuse_wrong_choices
from edgeisvd.site.choosing.export import Export
from edgeisvd.site.choosing.grouping import group_sensors, likely_pairs
from edgeisvd.site.choosing.movement import closeness, delay_between
from edgeisvd.site.choosing.operating import (
    LevelTags,
    Mask,
    run_condition_of,
    running_rows,
    warm_up_of,
)
from edgeisvd.site.pair_fits import PairFits, Progress
from edgeisvd.spc.model import Model


@dataclass(frozen=True)
class Site:
    """`decisions` tell, in sentences, what was chosen and why."""

    export: Export
    choices: Choices
    decisions: list[str]
    backtest: Backtest
    models: dict[str, Model]

    @property
    def left_out(self) -> dict[str, str]:
        """The columns that no subsystem has, with the reasons."""
        used = {sensor for sensors in self.choices.subsystems.values() for sensor in sensors}
        sensors = {*self.export.sensors}
        return {
            name: "it is in none of the subsystems" if name in sensors else grade.reason
            for name, grade in self.export.grades.items()
            if name not in used
        }


class Idea(NamedTuple):
    """One thing that the data suggests, and the pairs as they would be with it."""

    what: str
    pairs: list[PairChoice]


def set_up(export: Export, choices: Choices, progress: Progress) -> Site:
    """Whatever the choices leave open is chosen: the subsystems if there are not two, and pairs."""
    decisions: list[str] = []
    if len(choices.subsystems) < 2:
        choices = _with_subsystems(export, choices, decisions)
    refuse_wrong_choices(choices, export)
    chooses_pairs = not choices.pair
    choices = replace(choices, pair=_pairs(export, choices))
    fits = PairFits(export, choices, progress)
    pairs = {pair.name: pair for pair in choices.pair}
    for find_ideas in (_stops, _levels, _delays) if chooses_pairs else ():
        ideas = [*find_ideas(export, choices.subsystems, [*pairs.values()])]
        # Fits take the time, so each idea is judged on the closest of the pairs that it concerns.
        trials = [(pairs[idea.pairs[0].name], idea.pairs[0]) for idea in ideas]
        fits.try_out(
            [pair for trial in trials for pair in trial], "trying stops, levels and delays"
        )
        for idea, trial in zip(ideas, trials, strict=True):
            is_used, why = _judge(fits, *trial)
            decisions.append(f"{idea.what} That is {'used' if is_used else 'not used'}: {why}.")
            pairs |= {pair.name: pair for pair in idea.pairs if is_used}
    choices = replace(choices, pair=[*pairs.values()])
    fits.try_out(choices.pair, "backtesting")
    return Site(export, choices, decisions, fits.backtest(choices.pair), fits.models(choices.pair))


def _with_subsystems(export: Export, choices: Choices, decisions: list[str]) -> Choices:
    given = choices.subsystems
    names = [n for n in export.sensors if not any(n in sensors for sensors in given.values())]
    if len(names) + len(given) < 2:
        reasons = [f"{n} ({grade.reason})" for n, grade in export.grades.items() if grade.reason]
        hint = f"; left out are {listing(reasons)}" if reasons else ""
        raise InputError(f"the file has too few sensors for two subsystems{hint}")
    found = {"others": names}
    if len(names) > 1:
        found, how = group_sensors(names, closeness([export.columns[name] for name in names]))
        decisions.append(f"The {'other ' * len(given)}tags were grouped {how}.")
    renamed = {name + "_2" * (name in given): sensors for name, sensors in found.items()}
    return replace(choices, subsystems=given | renamed, pair=[])


def _pairs(export: Export, choices: Choices) -> list[PairChoice]:
    """Return those that are given, and whichever more are needed to watch every subsystem."""
    watched = {side for pair in choices.pair for side in (pair.x, pair.y)}
    if watched == {*choices.subsystems}:
        return choices.pair
    names = [sensor for sensors in choices.subsystems.values() for sensor in sensors]
    place_of = {name: place for place, name in enumerate(names)}
    places = {name: [place_of[s] for s in sensors] for name, sensors in choices.subsystems.items()}
    pairs = [*choices.pair]
    for x, y in likely_pairs(places, closeness([export.columns[name] for name in names])):
        if not choices.pair or {x, y} - watched:
            pairs.append(PairChoice(x, y))
            watched |= {x, y}
    return pairs


def _judge(fits: PairFits, without: PairChoice, with_it: PairChoice) -> tuple[bool, str]:
    if problem := fits.problem_of(with_it):
        return False, str(problem)
    if fits.problem_of(without):
        return True, f"{without.name} cannot be fitted without it"
    before, after = fits.backtest([without]), fits.backtest([with_it])
    why = f"with it the backtest of {without.name} gave {after.sentence()}"
    same = after.sentence() == before.sentence()
    why += ", as without it" if same else f", and without it {before.sentence()}"
    return after.is_no_worse_than(before), why


Subsystems = dict[str, list[str]]


def _stops(export: Export, subsystems: Subsystems, pairs: list[PairChoice]) -> Iterator[Idea]:
    """Subsystems that stop together share one condition."""
    conditions: dict[str, str] = {}
    running: dict[str, Mask] = {}
    for name, sensors in subsystems.items():
        if found := run_condition_of(export, sensors):
            rows = running.setdefault(found, running_rows(export, found))
            conditions[name] = next(c for c in running if (running[c] == rows).mean() > 0.99)
    by_condition: dict[str, list[PairChoice]] = {}
    for pair in pairs:
        needed = dict.fromkeys(conditions[side] for side in (pair.x, pair.y) if side in conditions)
        if run_when := " and ".join(needed):
            sensors = subsystems[pair.x] + subsystems[pair.y]
            warm_up = warm_up_of(export, sensors, running_rows(export, run_when), None)
            changed = replace(pair, run_when=run_when, warm_up=warm_up)
            by_condition.setdefault(run_when, []).append(changed)
    for run_when, changed_pairs in by_condition.items():
        stopped = 1 - running_rows(export, run_when).sum() / export.normal.sum()
        what = (
            f"The plant seems to run only while {run_when}, and to stand {stopped:.0%} of the time."
        )
        yield Idea(what, changed_pairs)


def _levels(export: Export, subsystems: Subsystems, pairs: list[PairChoice]) -> Iterator[Idea]:
    by_tag: dict[str, list[PairChoice]] = {}

    @lru_cache(1)  # pairs mostly share their run condition
    def under(run_when: str | None) -> tuple[Mask, LevelTags]:
        running = running_rows(export, run_when)
        return running, LevelTags(export, running)

    for pair in pairs if export.states else ():
        running, level_tags = under(pair.run_when)
        tags = (level_tags.best_for(subsystems[side]) for side in (pair.x, pair.y))
        if tag := next(filter(None, tags), None):
            warm_up = warm_up_of(export, subsystems[pair.x] + subsystems[pair.y], running, tag)
            by_tag.setdefault(tag, []).append(replace(pair, mode_by=tag, warm_up=warm_up))
    for tag, changed_pairs in by_tag.items():
        yield Idea(
            f"The plant seems to have an operating level for each value of {tag}.", changed_pairs
        )


def _delays(export: Export, subsystems: Subsystems, pairs: list[PairChoice]) -> Iterator[Idea]:
    for pair in pairs:
        x, y = ([export.columns[name] for name in subsystems[side]] for side in (pair.x, pair.y))
        if lag := delay_between(x, y):
            leads, trails = (pair.x, pair.y) if lag > 0 else (pair.y, pair.x)
            yield Idea(
                f"It seems that {trails} trails {leads} by {abs(lag)} rows.",
                [replace(pair, lag=lag)],
            )
