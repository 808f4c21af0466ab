"""Fails each call to the disk in turn, and checks the rule of storage/durable.py each time.

test_disk_faults.py runs it under failing_disk.c. Its arguments are a folder with a pump.model, a
seed, and "quick" or "all". A quick run tries one seeded case at each call, and only one call out of
a row of like ones, such as SQLite's writes of a transaction's pages. "all" takes 20 minutes.
"""

import ctypes
import gc
import itertools
import logging
import random
import shutil
import sys
from collections import Counter
from functools import cache
from pathlib import Path

from helpers import plant
from helpers.observed import ACTIVE, UPSET, Observed

from edgeisvd.agent.setup import Setup
from edgeisvd.config import loaded

FAULTS = ["full", "read-only", "I/O error", "torn write"]  # in the order of failing_disk.c
# How long the fault lasts.
SPELLS = ["one call", "one step", "up to a restart", "through a restart", "through two restarts"]
CASES = list(itertools.product(FAULTS, SPELLS))
SHIM = ctypes.CDLL(None)


def variable(name):
    return ctypes.c_long.in_dll(SHIM, f"disk_{name}")


calls, start, end, fault, failures = map(variable, ["calls", "from", "to", "fault", "failures"])


class OnFailingDisk(Observed):
    def unobserved(self, action):
        saved, end.value = (calls.value, end.value), 0
        result = action()
        calls.value, end.value = saved
        return result

    @property
    def both_stand(self):
        return [state in ACTIVE for state in self.states] == [True, True]

    def retry(self):
        self.durable._next_retry = 0.0
        self.durable.maintain()
        self.deliver()

    def tear_the_journal(self):
        def tear():
            for path in sorted(self.config.parent.glob("state/journal-*.bin"))[-1:]:
                path.write_bytes(path.read_bytes() + b"\x50\0\0")

        self.unobserved(tear)
        self.restart()


STEPS = [
    Observed.start,
    lambda run: run.send(*UPSET),
    lambda run: run.durable.save_evidence(),
    Observed.acknowledge,
    OnFailingDisk.tear_the_journal,
    lambda run: run.command("reset"),
    lambda run: run.durable.checkpoint(),
    lambda run: run.send(*UPSET),
]


def one_run(setup, config, call, kind, spell):
    """Return the run. A `call` of 0 fails nothing."""
    end.value = 0
    shutil.rmtree(config.parent / "state", ignore_errors=True)
    (config.parent / "state").mkdir()
    run = OnFailingDisk(config, retains=True)
    run.setup, excused = setup, set()
    calls.value, failures.value, start.value, fault.value = 0, 0, call, FAULTS.index(kind)
    end.value = call and (call if spell == "one call" else 1 << 40)
    for number, step in enumerate(STEPS):
        is_failing, before = calls.value >= call, len(run.heard["broker"])
        # One failure needs no help from the broker, nor does a full disk once there is a reserve.
        if number == 1 and (spell == "one call" or (kind == "full" and not is_failing)):
            run.retains = False
        step(run)
        run.check_the_alarms()
        if call and calls.value >= call:
            if spell in ("one call", "one step"):
                end.value = 0
                run.retry()
                assert not run.durable.health.failures
                run.check_the_alarms()
            elif run.retains:  # nothing can hold an event over a restart, if the disk takes none
                excused |= {event["id"] for event in run.heard["broker"][before:]}
    for restarts in (1, 2):
        if SPELLS.index(spell) <= restarts + 1:
            end.value = 0
        run.restart()
        run.check_the_alarms()
        assert run.both_stand
    end.value = 0
    run.retry()
    assert not run.durable.health.failures and run.both_stand
    if spell == SPELLS[-1]:
        run.restart()
    assert run.both_stand and run.command("reset").ok
    run.check_the_events(excused)
    assert not run.durable.outbox.status().dropped or excused
    run.durable.close()
    return run


def main(folder, seed, is_quick):
    logging.disable()
    loaded.from_bytes = cache(loaded.from_bytes)  # thousands of starts read the same model
    config = plant.write_config(folder, agent=plant.COMMANDS, monitor="latch = true")
    setup, rng, tried = Setup.read(config), random.Random(seed), Counter()
    ctypes.memmove(SHIM.disk_folder, state := bytes(folder / "state"), len(state))
    gc.freeze()
    cases = itertools.cycle(rng.sample(CASES, len(CASES)))
    sound = OnFailingDisk(config)
    (folder / "state").mkdir()
    for step in STEPS:
        step(sound)
    if not is_quick:
        sound.restart()
    total = calls.value
    sound.durable.close()
    trace = [*(ctypes.c_int * (total + 1)).in_dll(SHIM, "disk_trace")]
    chosen = range(1, total + 1)
    if is_quick:
        but_reads = filter(trace.__getitem__, chosen)  # a fault at an open covers its reads
        rows = itertools.groupby(but_reads, trace.__getitem__)
        chosen = [rng.choice([*like]) for _, like in rows]
    for call in chosen:
        for kind, spell in [next(cases)] if is_quick else CASES:
            try:
                one_run(setup, config, call, kind, spell)
            except BaseException as error:
                error.add_note(f"call {call} of {total}: {kind}, {spell}")
                raise
            tried[kind] += bool(failures.value)
    print(len(chosen), *(tried[kind] for kind in FAULTS))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "quick")
