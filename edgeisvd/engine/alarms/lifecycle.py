"""The states of an alarm, after ISA-18.2."""

from collections.abc import Collection

from msgspec import Struct, field

from edgeisvd.config.tables import AlarmRules
from edgeisvd.engine.messages import EventKind, LifecycleState
from edgeisvd.spc.rows.operation import NO_MODE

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


class ModeSignal(Struct):
    """What one mode's scores say, after the delays and the deadband."""

    signal: bool = False
    against: int = 0  # scores in a row that speak against that
    inherited: bool = False  # the signal is an earlier chart's, and the present one has not seen it

    def see(self, score: float, may_clear: bool, rules: AlarmRules, deadband: float) -> None:
        differs = may_clear and score < 1 - deadband if self.signal else score > 1
        self.against = self.against + 1 if differs else 0
        if self.against >= (rules.off_delay if self.signal else rules.on_delay):
            self.signal, self.against = not self.signal, 0
        self.inherited = self.inherited and self.signal and score <= 1


AT_REST = ModeSignal()


class Lifecycle(Struct):
    """An alarm's state, and the signals that drive it. Only a mode's own scores end its signal."""

    state: LifecycleState = "normal"
    # Any mode can end the signal of NO_MODE.
    by_mode: dict[str, ModeSignal] = field(default_factory=dict, name="verdicts")
    interrupted: bool = False  # the alarm was active when it was shelved or disabled

    @property
    def signal(self) -> bool:
        return any(of_mode.signal for of_mode in self.by_mode.values())

    @property
    def inherited(self) -> bool:
        return any(of_mode.inherited for of_mode in self.by_mode.values())

    def is_at_rest(self, mode: str) -> bool:
        """Whether a score of this mode that is not above 1 would change nothing."""
        if mode not in self.by_mode or self.state in ACTIVE:
            return False
        return all(map(AT_REST.__eq__, self.by_mode.values()))

    def signals_outside(self, mode: str) -> bool:
        return any(self.by_mode[other].signal for other in self.by_mode.keys() - {mode, NO_MODE})

    def apply(self, action: str) -> EventKind | None:
        """Return the event, or None if the input means nothing in this state."""
        if (self.state, action) not in TRANSITIONS:
            return None
        was_active = self.state in ACTIVE
        self.state, event = TRANSITIONS[self.state, action]
        if action == "reset":
            self.by_mode, self.interrupted = {}, False
        elif was_active and self.state in SUPPRESSED:
            self.interrupted = True
        return event

    def resume(self, rules: AlarmRules) -> EventKind | None:
        """Raise the alarm again after a shelving or an outage, if it still stands or is latched."""
        if self.state in SUPPRESSED:
            return None
        stands, self.interrupted = self.signal or (rules.latch and self.interrupted), False
        return self.apply("raise") if stands else None

    def change_charts(self, modes: Collection[str], only: str | None = None) -> None:
        """The charts of all modes are new, or `only` one mode's. The model now has these modes."""
        changed = [mode for mode in self.by_mode if only in (None, mode)]
        for mode in [mode for mode in changed if self.by_mode.pop(mode).signal]:
            self.by_mode[mode if mode in modes else NO_MODE] = ModeSignal(True, 0, True)

    def see(
        self,
        mode: str,
        score: float,
        trusted: bool,
        rules: AlarmRules,
        deadband: float,
        settled: bool = True,
    ) -> EventKind | None:
        """An untrusted score cannot clear an alarm, nor an unsettled chart an inherited one."""
        if mode not in self.by_mode:
            self.by_mode[mode] = ModeSignal()
        for name, of_mode in self.by_mode.items():
            if name == mode or (name == NO_MODE and of_mode.signal):
                may_clear = trusted and (settled or not of_mode.inherited)
                of_mode.see(score, may_clear, rules, deadband)
        if self.signal:
            return self.apply("raise")
        return None if rules.latch else self.apply("clear")
