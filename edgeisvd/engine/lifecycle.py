"""The states of an alarm, after ISA-18.2."""

from dataclasses import dataclass

from edgeisvd.config.tables import AlarmRules

ACTIVE = ("unacknowledged", "acknowledged")
IN_SERVICE = ("normal", *ACTIVE, "returned", "shelved")

# (from these states, on this input, to this state, announcing this event)
_TRANSITIONS = (
    (("normal", "returned"), "raise", "unacknowledged", "raised"),
    (("unacknowledged",), "clear", "returned", "cleared"),
    (("acknowledged",), "clear", "normal", "cleared"),
    (("unacknowledged",), "acknowledge", "acknowledged", "acknowledged"),
    (("returned",), "acknowledge", "normal", "acknowledged"),
    (("normal", *ACTIVE, "returned"), "reset", "normal", "reset"),
    (IN_SERVICE, "shelve", "shelved", "shelved"),
    (("shelved",), "unshelve", "normal", "unshelved"),
    (IN_SERVICE, "disable", "out_of_service", "disabled"),
    (("out_of_service",), "enable", "normal", "enabled"),
)
TRANSITIONS = {
    (state, cause): (target, event)
    for states, cause, target, event in _TRANSITIONS
    for state in states
}


@dataclass
class Lifecycle:
    state: str = "normal"
    signal: bool = False  # the score's verdict, after the delays and the deadband
    against: int = 0  # scores in a row that speak against that verdict

    def apply(self, cause: str) -> str | None:
        """Return the event, or None if the input means nothing in this state."""
        self.state, event = TRANSITIONS.get((self.state, cause), (self.state, None))
        return event

    def forget_scores(self) -> None:
        self.signal, self.against = False, 0

    def see(self, score: float, trusted: bool, rules: AlarmRules, deadband: float) -> str | None:
        """A score that is not `trusted` may raise an alarm, but cannot clear one."""
        differs = trusted and score < 1 - deadband if self.signal else score > 1
        self.against = self.against + 1 if differs else 0
        if self.against >= (rules.off_delay if self.signal else rules.on_delay):
            self.signal, self.against = not self.signal, 0
        if self.signal:
            return self.apply("raise")
        return None if rules.latch else self.apply("clear")
