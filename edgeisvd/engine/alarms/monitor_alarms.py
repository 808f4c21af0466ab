"""A monitor's two alarms. The agent and `replay` both make them here."""

from collections.abc import Callable

from edgeisvd._text import moment
from edgeisvd.config.tables import AlarmRules, MonitorSettings
from edgeisvd.engine.alarms.alarm import Alarm
from edgeisvd.engine.alarms.fault import FaultAlarm
from edgeisvd.engine.alarms.link import LinkAlarm
from edgeisvd.spc.interface import adjusted, finds_faults
from edgeisvd.spc.model import Model


def side_names(rules: AlarmRules) -> tuple[str, str]:
    return (rules.x, rules.y) if isinstance(rules, MonitorSettings) else ("x", "y")


def model_to_score(model: Model, rules: AlarmRules) -> Model:
    sides = rules.fault_alarm if isinstance(rules.fault_alarm, str) else "both"
    return adjusted(model, rules.limit_factor, sides)


def both_alarms(
    monitor: str, rules: AlarmRules, when: Callable[[float], str] = moment
) -> tuple[LinkAlarm, FaultAlarm]:
    sides = side_names(rules)
    return LinkAlarm(monitor, rules, sides, when), FaultAlarm(monitor, rules, sides, when)


def alarms_in_use(
    link: Alarm, fault: Alarm, rules: AlarmRules, model: Model | None
) -> dict[str, Alarm]:
    """By topic. A fault alarm that could never be raised must not be shown as normal."""
    is_classic = isinstance(rules, MonitorSettings) and rules.method == "classic"
    has_fault_alarm = rules.fault_alarm and (finds_faults(model) if model else not is_classic)
    return {alarm.topic: alarm for alarm in ([link, fault] if has_fault_alarm else [link])}
