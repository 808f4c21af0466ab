"""The states of an alarm, after ISA-18.2."""

from msgspec import Struct

from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.messages import EventKind, LifecycleState

States = tuple[LifecycleState, ...]

ACTIVE: States = ("unacknowledged", "acknowledged")
SUPPRESSED: States = ("shelved", "out_of_service")
IN_SERVICE: States = ("normal", *ACTIVE, "returned", "shelved")

# (from these states, on this input, to this state or None to stay, announcing this event)
_TRANSITIONS: tuple[tuple[States, str, LifecycleState | None, EventKind], ...] = (
    (("normal", "returned"), "raise", "unacknowledged", "raised"),
    (("unacknowledged",), "clear", "returned", "cleared"),
    (("acknowledged",), "clear", "normal", "cleared"),
    (("unacknowledged",), "acknowledge", "acknowledged", "acknowledged"),
    (("returned",), "acknowledge", "normal", "acknowledged"),
    (("normal", *ACTIVE, "returned"), "reset", "normal", "reset"),
    (SUPPRESSED, "reset", None, "reset"),
    (ACTIVE, "relearn", "acknowledged", "acknowledged"),
    (("returned",), "relearn", "normal", "acknowledged"),
    (("normal", *SUPPRESSED), "relearn", None, "reset"),
    (IN_SERVICE, "shelve", "shelved", "shelved"),
    (("shelved",), "unshelve", "normal", "unshelved"),
    (IN_SERVICE, "disable", "out_of_service", "disabled"),
    (("out_of_service",), "enable", "normal", "enabled"),
    ((*ACTIVE, "returned", *SUPPRESSED), "remove", "normal", "reset"),
)
TRANSITIONS = {
    (state, action): (target or state, event)
    for states, action, target, event in _TRANSITIONS
    for state in states
}


class Lifecycle(Struct):
    """An alarm's state, and the scores' verdict that drives it."""

    state: LifecycleState = "normal"
    signal: bool = False  # the verdict, after the delays and the deadband
    against: int = 0  # scores in a row that speak against that verdict
    interrupted: bool = False  # the alarm was active when it was shelved or disabled
    inherited: bool = False  # the signal is an earlier chart's, and the present one has not seen it

    def apply(self, action: str) -> EventKind | None:
        """Return the event, or None if the input means nothing in this state."""
        if (self.state, action) not in TRANSITIONS:
            return None
        was_active = self.state in ACTIVE
        self.state, event = TRANSITIONS[self.state, action]
        if action == "reset":
            self.signal, self.against, self.interrupted, self.inherited = False, 0, False, False
        elif was_active and self.state in SUPPRESSED:
            self.interrupted = True
        return event

    def resume(self, rules: AlarmRules) -> EventKind | None:
        """Raise the alarm again after a shelving or an outage, if it still stands or is latched."""
        if self.state in SUPPRESSED:
            return None
        stands, self.interrupted = self.signal or (rules.latch and self.interrupted), False
        return self.apply("raise") if stands else None

    def change_chart(self) -> None:
        self.inherited, self.against = self.signal, 0

    def see(
        self, score: float, trusted: bool, rules: AlarmRules, deadband: float
    ) -> EventKind | None:
        """A score that is not `trusted` may raise an alarm, but cannot clear one."""
        differs = trusted and score < 1 - deadband if self.signal else score > 1
        self.against = self.against + 1 if differs else 0
        if self.against >= (rules.off_delay if self.signal else rules.on_delay):
            self.signal, self.against = not self.signal, 0
        self.inherited = self.inherited and self.signal and score <= 1
        if self.signal:
            return self.apply("raise")
        return None if rules.latch else self.apply("clear")
