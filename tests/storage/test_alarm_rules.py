"""The rules that no sequence of data, commands, crashes, reloads and model swaps may break."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from helpers import plant
from helpers.crashable import Crashable
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from edgeisvd import load

COMMANDS = "acknowledge shelve unshelve reset relearn cancel_relearn disable enable".split()
EDITS = st.fixed_dictionaries(
    {
        "motor": st.sampled_from(["", 'topics = ["plant/motor", "spare"]', 'rename = { a = "b" }']),
        "monitor": st.sampled_from(["", "on_delay = 3", "off_delay = 2", 'pair_by = "key"']),
    }
)
WAYS = st.sampled_from(["reload", "crash", "stop"])
ACTIVE = ("unacknowledged", "acknowledged")


class Agent(RuleBasedStateMachine):
    """Beside the agent runs a library monitor that nothing ever interrupts."""

    @initialize(latch=st.booleans(), alarmed=st.booleans())
    def start(self, latch, alarmed):
        self.folder, self.latch, self.steps = Path(tempfile.mkdtemp()), latch, 0
        plant.write_config(self.folder)
        self.run = Crashable(self.configure(motor="", monitor=""))
        self.new_reference()
        self.held = False  # a latched alarm has been raised, and no operator has released it
        self.checked = 0
        if alarmed:
            self.data(60, 4.0)

    def configure(self, motor, monitor):
        monitor += f"\nlearn = 100\nlatch = {str(self.latch).lower()}"
        return plant.write_config(self.folder, agent=plant.COMMANDS, motor=motor, monitor=monitor)

    def new_reference(self):
        self.reference = load(self.folder / "pump.model").monitor()

    def state(self):
        alarm = self.run.monitor.alarm
        return alarm.lifecycle.state, alarm.raised, alarm.shelved_until, len(self.run.heard)

    @rule(rows=st.sampled_from([5, 60, 400]), link=st.sampled_from([0.0, 0.0, 4.0]))
    def data(self, rows, link):
        self.steps += 1
        x, y = plant.rows((rows, link), seed=self.steps)
        before, points = len(self.run.heard), self.run.engine.results.points
        points.clear()
        self.run.send(x, y)
        expected = self.reference.update_many(x, y)
        np.testing.assert_array_equal([point.score for _, point in points], expected.score)
        for event in self.run.heard[before:]:
            assert event["event"] in ("raised", "cleared")
            assert (event["score"] > 1) == (event["event"] == "raised")
            assert not (self.latch and event["event"] == "cleared")

    @rule(name=st.sampled_from(COMMANDS))
    def command(self, name):
        self.steps += 1
        before = self.state()
        reply = self.run.command(name, id=str(self.steps), event=self.run.alarm.id, seconds=100)
        if not reply.ok or name == "cancel_relearn":
            assert self.state() == before
            return
        assert len(self.run.heard) > before[3]
        if name == "reset":
            self.reference._driver.clear_link()
            self.held = False

    @rule(seconds=st.sampled_from([1, 101]))
    def wait(self, seconds):
        before = self.state()
        self.run.wait(seconds)
        assert self.state() == before or before[0] == "shelved"

    def interrupt(self, way):
        before = self.state()
        if way == "stop":
            self.run.durable.checkpoint()
        self.run.reload() if way == "reload" else self.run.crash()
        assert self.state() == before

    @rule(way=WAYS, edit=st.none() | EDITS)
    def edit(self, way, edit):
        learning = self.run.monitor.status().learning
        if edit:
            self.configure(**edit)
        self.interrupt(way)
        assert self.run.monitor.status().learning == learning

    @rule(way=WAYS)
    def swap_the_model(self, way):
        path = self.folder / "pump.model"
        if path.read_bytes() == plant.MODEL.read_bytes():
            plant.other_model().save(path)
        else:
            shutil.copy(plant.MODEL, path)
        self.interrupt(way)
        self.new_reference()

    @precondition(lambda self: self.run.monitor.fit_job())
    @rule()
    def finish_relearning(self):
        rows, before = self.run.monitor.learner.rows[""], len(self.run.heard)
        self.run.finish_fit()
        self.run.durable.checkpoint()
        self.run.deliver()
        self.new_reference()
        for pair in rows.pairs[100:]:
            self.reference.update(np.frombuffer(pair.x), np.frombuffer(pair.y))
        if any(event["event"] == "reset" for event in self.run.heard[before:]):
            assert rows.accepted
            self.held = False

    @invariant()
    def the_events_tell_the_whole_story(self):
        heard, state = self.run.heard, self.run.monitor.alarm.lifecycle.state
        assert state == (heard[-1]["state"] if heard else "normal")
        assert [int(event["id"].split("-")[0]) for event in heard] == [*range(1, len(heard) + 1)]

    @invariant()
    def only_an_operator_releases_a_latch(self):
        new, self.checked = self.run.heard[self.checked :], len(self.run.heard)
        self.held |= self.latch and bool(new) and new[-1]["event"] == "raised"
        if self.held:
            assert self.run.alarm.state in (*ACTIVE, "shelved", "out_of_service")

    def teardown(self):
        if hasattr(self, "run"):
            self.run.durable.close()
            shutil.rmtree(self.folder)


TestAgent = Agent.TestCase
TestAgent.settings = settings(
    max_examples=40,
    stateful_step_count=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
