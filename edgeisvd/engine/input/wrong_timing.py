"""Keeps scores from the alarms while the input's timing is wrong."""

from collections.abc import Collection

from msgspec import Struct

from edgeisvd.engine.alarms.lifecycle import Lifecycle
from edgeisvd.engine.input.checks import InputChecks
from edgeisvd.spc.rows.driver import Driver

RECENT_ROWS, LEAST_SHOWN = 100, 0.5


class WrongTiming(Struct):
    """Wrong timing says nothing of the plant, and its traces must not outlast it."""

    had_signal: bool = False  # of which the alarms were not told

    def hides(
        self, signals: bool, checks: InputChecks, driver: Driver, lifecycles: Collection[Lifecycle]
    ) -> bool:
        """Whether the newest scores are kept from the alarms. `signals`: one of them is above 1."""
        clocks = checks.clocks
        if checks.rate.step or (clocks.skew and not clocks.may_be_delay):
            self.had_signal |= signals
            return True
        if clocks.skew:  # a mere delay pairs the right rows, and those keep their normal links
            is_known = self.had_signal or any(lifecycle.signal for lifecycle in lifecycles)
            if signals and not is_known:
                shown = driver.normal_links_shown(RECENT_ROWS)
                self.had_signal = shown < LEAST_SHOWN or driver.diagnose().lost
        elif self.had_signal:
            self.had_signal = False
            driver.start_over()
            for lifecycle in lifecycles:
                lifecycle.change_charts(list(lifecycle.by_mode))
            return True
        return self.had_signal
