"""Samples that are in step take a short way. It must end where the general way would."""

import copy

import msgspec
import numpy as np
import pytest
from helpers import fault_plant, plant
from helpers.offline import Offline

from edgeisvd.engine.input.in_step import InStep
from edgeisvd.engine.state.snapshots import to_plain

TOPICS = "plant/motor", "plant/loop"


def untidy_stream(rng, rows, state_side):
    """Yield what to do: mostly tidy rows, with every kind of trouble now and then."""
    x, y = plant.rows((rows // 3, 0), (rows // 6, 4), (rows // 2, 0), seed=int(rng.integers(99)))
    time, row, skew = float(plant.START), 0, 0.0
    state, lot = "run", 1
    while row < len(x):
        trouble = rng.integers(14) if rng.random() < 0.04 else None
        count, jitter = int(rng.choice([1, 1, 1, 1, 3, 12])), rng.choice([0, 0, 0.05, 0.15])
        sides = []
        for names, values in ((plant.X_NAMES, x), (plant.Y_NAMES, y)):
            sides.append([])
            for i, readings in enumerate(values[row : row + count].tolist()):
                stamp = time + i + rng.uniform(-jitter, jitter)
                sides[-1].append({"ts": stamp, "values": dict(zip(names, readings, strict=True))})
        side, row, time = int(rng.integers(2)), row + count, time + count
        for sample in sides[state_side] if state_side is not None else []:
            sample["values"] |= {"state": state, "lot": lot}
        victim = sides[side][-1]
        name = str(rng.choice([*victim["values"]]))
        match trouble:
            case 0:
                sides[side].append(copy.deepcopy(victim))
            case 1:
                del victim["values"][name]
            case 2:
                victim["values"][name] = rng.choice([None, 1e9])
            case 3:
                victim["values"]["another"] = 1
            case 4:
                victim["ts"] += rng.choice([-3, -0.4, 0.3, 0.45, 500])
            case 5:
                sides[side].pop()
            case 6:
                time += rng.choice([-2000, 1, 30])
                yield "wait", 70
            case 7:
                yield "command", str(rng.choice(["reset", "acknowledge", "unshelve"]))
            case 8:
                yield "restart", None
            case 9:
                skew = rng.choice([0, 0, 0, 5])
            case 11 | 12:
                state, lot = str(rng.choice(["run", "run", "idle"])), lot + 1
                tags = {"ts": time - 0.5, "values": {"state": state, "lot": lot}}
                if state_side is None:
                    yield "publish", (TOPICS[side], [tags], float(time))
            case 10:
                yield "compare", None
        for number in (side, 1 - side):
            if samples := sides[number]:
                yield "publish", (TOPICS[number], samples, float(time + skew * number))
            if rng.random() < 0.3:
                yield "wait", rng.choice([0.25, 0.25, 0.25, 12])


def state_of(agent):
    """As lines of text, in which NaN equals itself."""
    return repr(to_plain(agent.engine.snapshot().monitors["pump"])).split(", ")


def all_that_shows(agent):
    results = agent.engine.results
    return msgspec.msgpack.encode([results.points, results.events, results.evidence])


RUNNING = """warm_up = 3\nrun_when = 'state == "run" and lot > 0'"""
# The monitor's keys, and the side whose every sample has the tags.
CASES = [
    ("", None),
    ("", 0),
    ("max_wait = 20\nmax_pending = 8", None),
    ("tolerance = 0", None),
    (RUNNING, 0),
    (RUNNING, 1),
    (RUNNING, None),
    ('run_when = "flow > -2.5"', None),
]


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_the_short_way_gives_the_same_results_and_state(tmp_path, monkeypatch, seed):
    if seed % 2:
        fault_plant.model().save(tmp_path / "pump.model")
    rules, state_side = CASES[seed]
    config = plant.write_config(
        tmp_path, agent=plant.COMMANDS, monitor=f"evidence_after = 33\n{rules}"
    )
    short, general = Offline(config), Offline(config)
    suits, add, noted = InStep.suits, InStep.add, []
    monkeypatch.setattr(InStep, "suits", lambda i, m: i is short.monitor.intake and suits(i, m))
    monkeypatch.setattr(InStep, "add", lambda *given: noted.append(add(*given)) or noted[-1])
    stream = untidy_stream(np.random.default_rng(seed), 3000, state_side)
    for action, detail in [*stream, ("compare", None)]:
        for agent in (short, general):
            if action == "publish":
                topic, samples, agent.wall = detail
                agent.now += 0.01
                agent.publish(topic, msgspec.to_builtins(samples, enc_hook=float))
            elif action == "wait":
                agent.wait(float(detail))
            elif action == "command":
                agent.command(detail)
            elif action == "restart":
                agent.restart()
        ours, theirs = short.monitor.status(), general.monitor.status()
        ours.dropped["wild"] = theirs.dropped["wild"] = 0  # it is counted with its subgroup
        assert ours == theirs
        if action == "compare":
            assert state_of(short) == state_of(general)
    assert all_that_shows(short) == all_that_shows(general)
    if "tolerance" not in rules:
        assert "raised" in short.told and sum(noted) > 500


def test_a_wild_reading_is_told_even_if_its_subgroup_never_ends(agent):
    pump, (x, y) = agent(), plant.rows((52, 0))
    y[-1, 0] = 1e9
    pump.send(x, y)
    pump.wait(11)
    assert pump.monitor.status().dropped == {"wild": 1}
    assert any("is wild" in line.text for line in pump.engine.results.log_lines)
