"""A condition such as `motor_speed > 100 and state == "run"`. It is parsed, and never executed."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from edgeisvd._values import TagValue, tag_value
from edgeisvd.errors import InputError

Tags = Mapping[str, TagValue]
Test = Callable[[Tags], bool]

LONGEST, DEEPEST = 2000, 20
COMPARE: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "==": operator.eq,
    "!=": operator.ne,
}
TOKEN = re.compile(
    r"""\s*(?:(?P<quote>["'`])(?P<quoted>.*?)(?P=quote)
    |(?P<sign>[()]|[<>=!&|]+|(?:and|or)(?![^\s("'`]))
    |(?P<word>[^\s()<>=!&|"'`]+))""",
    re.VERBOSE | re.IGNORECASE,
)
FORM = """write it like motor_speed > 100 and (state == "run" or "Flow (l/s)" >= 2)"""


class Token(NamedTuple):
    """`kind` is "quoted", "sign" or "word"."""

    kind: str
    text: str


class RunCondition:
    """Comparisons of a tag with a number or a text, joined by `and` and `or`, with brackets.

    A comparison of a tag that has no value yet is false.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.tags: list[str] = []
        self._tokens = self._split()
        self.holds = self._any_of(0)
        if self._tokens:
            raise self._wrong(f"{self._tokens[-1].text!r} is out of place")

    def _wrong(self, problem: str) -> InputError:
        return InputError(f"the run condition {self.text!r:.200} is wrong: {problem}; {FORM}")

    def _split(self) -> list[Token]:
        """Return the tokens, the last first."""
        if not isinstance(self.text, str) or len(self.text) > LONGEST:
            raise self._wrong(f"it must be a text of at most {LONGEST} characters")
        tokens, at, text = [], 0, self.text.strip()
        while at < len(text):
            if not (found := TOKEN.match(text, at)):
                raise self._wrong("a quote is not closed")
            kind, at = found.lastgroup or "", found.end()
            tokens.append(Token(kind, found[kind].lower() if kind == "sign" else found[kind]))
        return tokens[::-1]

    def _takes(self, sign: str) -> bool:
        if is_next := self._tokens[-1:] == [Token("sign", sign)]:
            self._tokens.pop()
        return is_next

    def _any_of(self, depth: int) -> Test:
        choices = [[self._term(depth)]]
        while (both := self._takes("and")) or self._takes("or"):
            if not both:
                choices.append([])
            choices[-1].append(self._term(depth))
        if len(choices) == len(choices[0]) == 1:
            return choices[0][0]
        return lambda tags: any(all(test(tags) for test in tests) for tests in choices)

    def _term(self, depth: int) -> Test:
        if not self._takes("("):
            return self._comparison()
        if depth == DEEPEST:
            raise self._wrong("its brackets nest too deeply")
        inner = self._any_of(depth + 1)
        if not self._takes(")"):
            raise self._wrong("a bracket is not closed")
        return inner

    def _operand(self, what: str) -> Token:
        """Words in a row are one name, since columns often have spaces."""
        if self._tokens and self._tokens[-1].kind == "quoted":
            return self._tokens.pop()
        words = []
        while self._tokens and self._tokens[-1].kind == "word":
            words.append(self._tokens.pop().text)
        if not words:
            raise self._wrong(f"{what} is missing")
        return Token("word", " ".join(words))

    def _comparison(self) -> Test:
        kind, name = self._operand("a tag's name")
        if kind == "word" and not isinstance(tag_value(name), str):
            raise self._wrong(f"a tag's name must come first, not {name}")
        sign = self._tokens.pop().text if self._tokens else ""
        if sign not in COMPARE:
            raise self._wrong(f"one of {' '.join(COMPARE)} must follow {name!r}")
        kind, written = self._operand(f"the value after {sign}")
        compare, wanted = COMPARE[sign], tag_value(written)
        if wanted is None:
            raise self._wrong(f"{written!r} means 'no value', and a tag keeps its last one")
        ordered = compare not in (operator.eq, operator.ne)
        if isinstance(wanted, str) and (ordered or (kind == "word" and " " in written)):
            raise self._wrong(f"{written!r} is no number")
        if name not in self.tags:
            self.tags.append(name)

        def test(tags: Tags) -> bool:
            value = tags.get(name)
            return not (value is None or (ordered and type(value) is str)) and compare(
                value, wanted
            )

        return test
