"""Keeps scores from the alarm while the input's timing is wrong."""

from msgspec import Struct

from edgeisvd.engine.alarms.lifecycle import Lifecycle
from edgeisvd.engine.input.checks import InputChecks
from edgeisvd.spc.rows.driver import Driver

RECENT_ROWS, LEAST_SHOWN = 100, 0.5


class Withholding(Struct):
    """Wrong timing says nothing of the plant, and its traces must not outlast it."""

    had_signal: bool = False  # of which the alarm was not told

    def applies(
        self, score: float, checks: InputChecks, driver: Driver, lifecycle: Lifecycle
    ) -> bool:
        clocks = checks.clocks
        if checks.rate.step or (clocks.skew and not clocks.may_be_delay):
            self.had_signal |= score > 1
            return True
        if clocks.skew:  # a mere delay pairs the right rows, and those keep their normal links
            if score > 1 and not (self.had_signal or lifecycle.signal):
                shown = driver.normal_links_shown(RECENT_ROWS)
                self.had_signal = shown < LEAST_SHOWN or driver.diagnose().lost
        elif self.had_signal:
            self.had_signal = False
            driver.start_over()
            lifecycle.change_charts(list(lifecycle.verdicts))
            return True
        return self.had_signal
