"""The grammar of a run condition."""

import pytest

from edgeisvd import InputError
from edgeisvd.spc.rows.run_condition import RunCondition

TAGS = {
    "speed": 120.0,
    "state": "run",
    "Fan Speed": 0.5,
    "Flow (l/s)": 2.0,
    "on": 1.0,
    "a.b/c": -3.0,
}


@pytest.mark.parametrize(
    "text,holds",
    [
        ("speed > 100", True),
        ("speed<=1.2e2", True),
        ("speed != 120", False),
        ("a.b/c >= -3", True),
        ("state == 'run' AND Fan Speed > 0.6", False),
        ('state = run and "Flow (l/s)" >= 2', True),
        ("speed < 0 and state == idle or state == run", True),
        ("speed < 0 and (state == idle or state == run)", False),
        ("`on` == true", True),
        ("speed == '120'", True),
        ("state > 3", False),
        ("absent != 0", False),
        ("order > 1 or android > 1 or speed > 1", True),
    ],
)
def test_meaning(text, holds):
    assert RunCondition(text).holds(TAGS) is holds


@pytest.mark.parametrize(
    "text,cause",
    [
        ("", "name is missing"),
        ("speed", "must follow 'speed'"),
        ("speed => 3", "must follow"),
        ("100 < speed", "must come first"),
        ("speed > fast", "'fast' is no number"),
        ("speed > 100 rpm", "'100 rpm' is no number"),
        ("speed > 1,5", "no number"),
        ("speed > 1 && a > 2", "'&&' is out of place"),
        ("1 < speed < 3", "must come first"),
        ("state == 'run", "quote is not closed"),
        ("(speed > 1", "bracket is not closed"),
        ("state != null", "no value"),
        ("(" * 500 + "a > 1" + ")" * 500, "too deeply"),
        ("__import__('os').system('true')", "must follow"),
    ],
)
def test_mistakes_are_named(text, cause):
    with pytest.raises(InputError, match=cause):
        RunCondition(text)
