"""What `setup` tells: its verdict in plain words, and its HTML report."""

import math
from collections.abc import Iterator
from pathlib import Path
from shlex import quote

from edgeisvd._text import duration, listing, seconds_in
from edgeisvd.report.document import Markup, document, element, paragraph, section, table
from edgeisvd.site.backtest_report import backtest_sections
from edgeisvd.site.choosing.choices import PairChoice
from edgeisvd.site.choosing.grading import LEFT_OUT
from edgeisvd.site.config_file import PAGE_PORT
from edgeisvd.site.setup import Site
from edgeisvd.spc.assessment import shortfall
from edgeisvd.spc.interface import normal_links

FEW_ALARMS = 3  # that an engineer will look up, beyond those that were asked for
BOX_WIDTH, BOX_HEIGHT = 130, 40


def conclusion(site: Site) -> list[str]:
    """A headline, and the sentences behind it."""
    backtest, choices, clock = site.backtest, site.choices, site.backtest.clock
    every, period = seconds_in(choices.false_alarm_every), site.export.period
    allowed = clock.seconds(clock.end - clock.start) / every if period else 0
    count, missed = len(backtest.unexplained), len(backtest.outcomes) - backtest.found
    too_short = period and shortfall(int(site.export.normal.sum()), every / period, period)
    if count > allowed + FEW_ALARMS:
        headline = "Not ready: the backtest raised too many alarms that you have not explained."
    elif count > allowed:
        headline = "Ready for a trial, but first look up the backtest's unexplained alarms."
    elif missed:
        headline = "Ready for a trial. It was quiet, but it missed some of your incidents."
    else:
        headline = "Ready for a trial." if too_short or not period else "Ready to watch."
    sensors, monitors = sum(map(len, choices.subsystems.values())), len(site.models)
    told = [
        headline,
        f"It watches {sensors:,} of the file's {len(site.export.grades):,} columns, in "
        f"{len(choices.subsystems):,} subsystems, with {monitors:,} monitor{'s' * (monitors > 1)}.",
        f"The backtest used models that had not seen the history from {clock.text(clock.start)} "
        f"on{', nor any incident' * bool(backtest.outcomes)}: {backtest.sentence()}.",
    ]
    if not period:
        told.append(
            "The file has no times, so the limits aim at one false alarm in 5,000 rows for the "
            "whole site. Give --period to set that as a time."
        )
    elif too_short:
        told.append(
            f"You asked for a false alarm at most every {duration(every)}, and so short a history "
            f"cannot show that: {too_short}."
        )
    if backtest.outside:
        told.append(f"Incidents outside the history do not count: {len(backtest.outside):,}.")
    return told


def next_steps(site: Site, folder: Path) -> Iterator[tuple[str, str]]:
    """Each is a sentence, and perhaps a command."""
    config = quote(str(folder / "edgeisvd.toml"))
    if site.backtest.unexplained:
        yield (
            "If an unexplained alarm was a real event, list it in an incidents file and run setup "
            "again with --incidents, so that the models do not learn it as normal.",
            "",
        )
    yield (
        f"If the subsystems are wrong, edit {folder / 'choices.toml'} and run setup again.",
        "",
    )
    yield (
        "Replay an incident that you remember.",
        f"edgeisvd backtest -c {config} later.csv --incidents incidents.csv --report later.html",
    )
    yield (
        f"Set the broker and the subsystems' topics in {folder / 'edgeisvd.toml'}, and check them.",
        f"edgeisvd check -c {config} --live",
    )
    yield f"Start the agent, and open http://127.0.0.1:{PAGE_PORT}/.", f"edgeisvd run -c {config}"


def report_text(site: Site, title: str, folder: Path) -> str:
    headline, *reasons = conclusion(site)
    steps = [
        element("li", text, element("pre", command) if command else "")
        for text, command in next_steps(site, folder)
    ]
    pairs = [[pair.name, _links_text(site, pair), _notes(site, pair)] for pair in site.choices.pair]
    return document(
        title,
        section("Verdict", paragraph(headline, "headline"), *map(paragraph, reasons)),
        section(
            "Subsystems",
            *map(paragraph, site.decisions),
            _picture(site),
            paragraph(
                "Each line is a monitor. A solid one joins subsystems that normally move together, "
                "and such a normal link raises no alarm."
            ),
            table(["Monitor", "Normal links", "Notes"], pairs),
        ),
        *backtest_sections(site.backtest),
        section("Columns", _columns(site)),
        section("What to do next", element("ol", *steps)),
    )


def _links_text(site: Site, pair: PairChoice) -> str:
    links = normal_links(site.models[pair.name])
    return "; ".join(f"{listing(x, 3)} with {listing(y, 3)}" for x, y in links) or "none"


def _notes(site: Site, pair: PairChoice) -> Markup:
    sensors = site.choices.subsystems[pair.x] + site.choices.subsystems[pair.y]
    notes = [f"It watches while {pair.run_when}." if pair.run_when else ""]
    notes.append(f"It has a mode for each value of {pair.mode_by}." if pair.mode_by else "")
    if tags := [tag for tag in pair.operation.tags if tag not in sensors]:
        notes.append(f"The topics of {pair.x} or {pair.y} must also carry {listing(tags)}.")
    warnings = [
        paragraph(f"{text[0].upper()}{text[1:]}.") for text in site.models[pair.name].warnings
    ]
    summary = element("summary", f"Remarks of the fit: {len(warnings)}")
    details = element("details", summary, *warnings) if warnings else ""
    return element("div", " ".join(filter(None, notes)), details)


def _columns(site: Site) -> Markup:
    home = {n: name for name, sensors in site.choices.subsystems.items() for n in sensors}
    left_out, rows = site.left_out, []
    for name, (grade, reason, _) in site.export.grades.items():
        if name in left_out:
            grade, reason = LEFT_OUT, left_out[name]
        elif grade == LEFT_OUT:
            grade = "used, as you chose"
        rows.append(
            [name, home.get(name, ""), grade, reason and f"{reason[0].upper()}{reason[1:]}."]
        )
    return table(["Column", "Subsystem", "Grade", "Why"], sorted(rows, key=lambda row: row[1]))


def _picture(site: Site) -> Markup:
    subsystems = site.choices.subsystems
    across = max(330, BOX_WIDTH * len(subsystems) / 4)
    down = 0 if len(subsystems) == 2 else max(110, BOX_HEIGHT * len(subsystems) / 2.5)
    angles = (math.pi * (1 + 2 * number / len(subsystems)) for number in range(len(subsystems)))
    at = {
        name: (across * math.cos(angle), down * math.sin(angle))
        for name, angle in zip(subsystems, angles, strict=True)
    }
    shapes = []
    for pair in site.choices.pair:
        (x1, y1), (x2, y2), links = at[pair.x], at[pair.y], _links_text(site, pair)
        hint = element("title", f"{pair.name}; normal links: {links}")
        style = "pair linked" if normal_links(site.models[pair.name]) else "pair"
        shapes.append(element("line", hint, x1=x1, y1=y1, x2=x2, y2=y2, class_=style))
    for pair in site.choices.pair:
        if links_named := normal_links(site.models[pair.name]):
            (x1, y1), (x2, y2) = at[pair.x], at[pair.y]
            label = " ~ ".join(_short(side[0]) for side in links_named[0])
            place = {"x": 0.58 * x1 + 0.42 * x2, "y": 0.58 * y1 + 0.42 * y2 + 4}
            shapes.append(element("text", label, text_anchor="middle", class_="on-line", **place))
    for name, (x, y) in at.items():
        box = {
            "x": x - BOX_WIDTH / 2,
            "y": y - BOX_HEIGHT / 2,
            "width": BOX_WIDTH,
            "height": BOX_HEIGHT,
        }
        count = len(subsystems[name])
        shapes.append(
            element(
                "g",
                element("title", f"{name}: {listing(subsystems[name], 30)}"),
                element("rect", class_="subsystem", rx=4, **box),
                element(
                    "text", _short(name), x=x, y=y - 3, text_anchor="middle", font_weight="600"
                ),
                element(
                    "text",
                    f"{count} sensor{'s' * (count > 1)}",
                    x=x,
                    y=y + 13,
                    text_anchor="middle",
                ),
            )
        )
    width, height = 2 * across + 2 * BOX_WIDTH, 2 * down + BOX_HEIGHT + 10
    view = f"{-width / 2:.0f} {-height / 2:.0f} {width:.0f} {height:.0f}"
    return element("div", element("svg", *shapes, viewBox=view, role="img"), class_="wide")


def _short(name: str) -> str:
    return name if len(name) <= 18 else f"…{name[-17:]}"
