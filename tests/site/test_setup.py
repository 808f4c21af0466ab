"""`setup` and `backtest`, from an export to a judged site."""

import csv
import io
import shutil
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from helpers.rig import edgeisvd

from benchmarks.simulated_site import PERIOD, SimulatedSite
from edgeisvd import load

ROWS = 3000
LINK, STEP, NOTHING = (400, 800), (1500, 1700), (2300, 2400)


def toml_of(path):
    return tomllib.loads(path.read_text("utf-8"))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A site of four subsystems that has been set up, and a later file with a link and a step."""
    folder, site = tmp_path_factory.mktemp("site"), SimulatedSite(4, 6)
    site.write(folder / "history.csv", site.readings(ROWS))
    later, cause = site.readings(2600), np.random.default_rng(1).normal(size=LINK[1] - LINK[0])
    linked, stepped = [*site.tags[2][2:4], *site.tags[3][2:4]], site.tags[1][4]
    for name in linked:
        later[name][slice(*LINK)] += cause
    later[stepped][slice(*STEP)] += 10
    site.write(folder / "later.csv", later, ROWS)
    lines = [
        f"{site.time_text(ROWS + start)},{site.time_text(ROWS + end)},{text}\n"
        for (start, end), text in ((LINK, "=leak"), (STEP, "<b>stuck"), (NOTHING, "rumour"))
    ]
    (folder / "incidents.csv").write_text("".join(lines))
    (folder / "only-step.csv").write_text(lines[1])
    told = edgeisvd("setup", "history.csv", "-o", "site", cwd=folder).stderr
    return SimpleNamespace(folder=folder, site=site, told=told, linked=linked, stepped=stepped)


def backtest(made, *arguments, **options):
    done = edgeisvd("backtest", *arguments, cwd=made.folder, **options)
    return [*csv.DictReader(io.StringIO(done.stdout))], done.stderr


def test_the_groups_are_recovered_and_the_junk_is_left_out_with_its_reason(made):
    choices = toml_of(made.folder / "site/choices.toml")
    twin = {made.site.junk["copy"]: made.site.tags[0][0]}  # nobody can tell which is the copy
    groups = [[twin.get(name, name) for name in names] for names in choices["subsystems"].values()]
    assert sorted(map(sorted, groups)) == sorted(map(sorted, made.site.tags))
    for kind, name in made.site.junk.items():
        copied = made.site.tags[0][0]
        told = [
            line for line in made.told.splitlines() if line.startswith("Left out") and name in line
        ]
        assert kind in told[0] and (kind != "copy" or copied in told[0])


def test_the_config_passes_check_and_reports_each_subsystems_faults_once(made):
    edgeisvd("check", "-c", "site/edgeisvd.toml", cwd=made.folder)
    config = toml_of(made.folder / "site/edgeisvd.toml")
    assert (made.folder / "site" / config["http"]["secret_file"]).stat().st_mode & 0o777 == 0o600
    assert "acknowledge" in config["agent"]["commands"]
    monitors = config["monitor"].values()
    reported = [m[side] for m in monitors for side in "xy" if m["fault_alarm"] in (True, side)]
    assert len(monitors) == 6 and sorted(reported) == sorted(config["subsystem"])


def test_the_false_alarms_are_shared_out_and_the_models_have_all_the_history(made):
    monitors = toml_of(made.folder / "site/edgeisvd.toml")["monitor"].values()
    models = [load(made.folder / "site" / monitor["model"]) for monitor in monitors]
    a_second = sum(
        (1 + bool(monitor["fault_alarm"])) / (model.arl0 * model.subgroup * model.period)
        for monitor, model in zip(monitors, models, strict=True)
    )
    assert 1 / a_second == pytest.approx(30 * 86400) and {model.rows for model in models} == {ROWS}


def test_the_report_has_its_parts_and_names_the_normal_link(made):
    report = (made.folder / "site/report.html").read_text()
    for part in ("Verdict", "Subsystems", "Timeline", "Columns", "What to do next"):
        assert f"<h2>{part}</h2>" in report
    assert "pair linked" in report and "cannot show that: you gave" in made.told
    assert made.told.count("0 unexplained alarms in 15 hours") == 1


def test_a_link_and_a_step_are_found_and_named(made):
    arguments = "-c", "site/edgeisvd.toml", "later.csv", "--incidents", "incidents.csv"
    (link, step, rumour), told = backtest(made, *arguments, "--report", "later.html")
    assert [*link][:7] == "start end outcome kind monitor delay sensors".split()
    assert (link["outcome"], link["kind"], link["description"]) == ("found", "link", "'=leak")
    assert len({*made.linked} & {*link["sensors"].split("; ")}) >= 3
    assert (step["outcome"], step["kind"]) == ("found", "fault") and "fault" not in step[
        "other_alarms"
    ]
    assert step["sensors"].startswith(made.stepped) and 0 <= float(step["delay"]) <= 20 * PERIOD
    assert (rumour["outcome"], rumour["monitor"]) == ("missed", "")
    assert told.splitlines()[-1] == "2 of 3 incidents found; 0 unexplained alarms in 43.3 hours"
    report = (made.folder / "later.html").read_text()
    assert "&lt;b&gt;stuck" in report and "<b>" not in report
    assert report.count("Quieter") == 2 and "Keener" in report


def test_one_model_gives_the_alarms_of_replay(made):
    monitors = toml_of(made.folder / "site/edgeisvd.toml")["monitor"].values()
    model = next(
        path
        for path in (made.folder / "site" / monitor["model"] for monitor in monitors)
        if {*made.linked} <= {*load(path).x_names, *load(path).y_names}
    )
    rows, _ = backtest(made, model, "later.csv", "--incidents", "only-step.csv")
    replay = edgeisvd("replay", model, "later.csv", cwd=made.folder).stdout
    raised = [
        (line["time"], kind)
        for line in csv.DictReader(io.StringIO(replay))
        for kind, column in (("link", "event"), ("fault", "fault_event"))
        if line[column] == "raised"
    ]
    unexplained = [(row["start"], row["kind"]) for row in rows if row["outcome"] == "unexplained"]
    assert unexplained == raised and raised


def test_edited_choices_are_followed_and_an_edited_config_is_kept(made, tmp_path):
    shutil.copytree(made.folder / "site", folder := tmp_path / "site")
    motor, loop = made.site.tags[:2]
    (folder / "choices.toml").write_text(f"[subsystems]\ngroup1 = {motor}\nloop = {loop}\n")
    config = folder / "edgeisvd.toml"
    config.write_text(config.read_text().replace('"plant/group1"]', '"mine"]  # as wired'))
    edgeisvd("setup", made.folder / "history.csv", "-o", folder)
    tables = toml_of(config)
    assert [*tables["monitor"]] == ["group1-loop"] and [*tables["subsystem"]] == ["group1", "loop"]
    assert (
        tables["subsystem"]["group1"]["topics"] == ["mine"] and "# as wired" in config.read_text()
    )
    assert load(folder / "group1-loop.model").x_names == tuple(motor)
    assert (folder / "edgeisvd.toml.bak").exists()


def test_given_subsystems_and_incidents(made, tmp_path):
    x, y = (",".join(tags) for tags in made.site.tags[:2])
    told = edgeisvd(
        "setup", "later.csv", "-o", tmp_path, "--subsystem", f"motor={x}", "--subsystem",
        f"loop={y}", "--incidents", "only-step.csv", cwd=made.folder,
    ).stderr  # fmt: skip
    assert "1 of 1 incident found" in told and "none of the subsystems" in told
    assert load(tmp_path / "motor-loop.model").rows == 2600 - 201


@pytest.mark.parametrize(
    ("arguments", "choices", "words"),
    [
        (["--subsystem", "motor"], None, "NAME=COLUMNS"),
        (["--subsystem", "a=nothing*"], None, "no column 'nothing*'"),
        (["--subsystem", "a/b=2-9"], None, "letters, digits"),
        (["--false-alarm-every", "often"], None, "no length of time"),
        (["--to", "2026-01-05 01:00"], None, "at least 300"),
        ([], "[subsystems", "delete the file"),
        ([], '[subsystems]\na = ["nothing"]\nb = []', "no column of numbers named 'nothing'"),
    ],
)
def test_wrong_input_is_named_and_nothing_is_written(made, tmp_path, arguments, choices, words):
    if choices:
        (tmp_path / "choices.toml").write_text(choices)
    done = edgeisvd("setup", made.folder / "history.csv", "-o", tmp_path, *arguments, expect=2)
    assert words in done.stderr and len([*tmp_path.iterdir()]) == bool(choices)
