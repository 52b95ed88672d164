"""Text to expression graph. Python's own parser is not used: `yield` and `lambda` are engineers' names."""

import math
import re
from functools import reduce

from twin.config.expressions import FUNCTIONS, Node, apply, call, name, number

MAX_LENGTH = 50_000
MAX_NESTING = 100
RESERVED = frozenset({"pi", "and", "or", "not"})

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)?)|(?P<sign>\*\*|[<>=!]=|\S))"
)
_NOT, _COMPARE, _NEGATE = 3, 4, 7
_BINDING = {"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": 8}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARE)
_REMEDIES = {
    "^": "Write a power as **.",
    "%": "Write a remainder as mod(a, b).",
    "=": "Compare with ==, and name a result under 'derived'.",
    ",": "Write decimals with a point.",
    "if": "Write a choice as where(test, a, b).",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    ")": "It closes no bracket.",
    **dict.fromkeys("−–×·÷", "Use the plain signs + - * /."),
}


def parse(text: str) -> Node:
    """Raises ValueError, with the remedy."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression is over {MAX_LENGTH:,} characters. Split it up under 'derived'.")
    parser = _Parser(text.rstrip())
    node = parser.expression(0)
    if parser.token:
        raise parser.unexpected("Put an operator such as * before it.")
    return node


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = _TOKEN.finditer(text)
        self._depth = 0
        self.token, self._kind, self._column = "", "", 0
        self._advance()

    def _advance(self) -> str:
        passed, match = self.token, next(self._tokens, None)
        if match and match.lastgroup:
            self._kind = match.lastgroup
            self.token, self._column = match[self._kind], match.start(self._kind) + 1
        else:
            self.token = self._kind = ""
        return passed

    def unexpected(self, remedy: str) -> ValueError:
        if not self.token:
            return ValueError(f"the expression ends too early. {remedy}")
        remedy = _REMEDIES.get(self.token, remedy)
        return ValueError(f"unexpected {self.token[:40]!r} at character {self._column}. {remedy}")

    def expression(self, binding: int) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ValueError(f"the expression nests over {MAX_NESTING} deep. Split it up under 'derived'.")
        left = self._operand()
        compared: Node | None = None
        while (power := _BINDING.get(self.token, 0)) > binding:
            op = self._advance()
            right = self.expression(_NEGATE if op == "**" else power)
            if compared and power == _COMPARE:  # a < b < c
                left = apply("and", left, apply(op, compared, right))
            else:
                left = apply(op, left, right)
            compared = right if power == _COMPARE else None
        self._depth -= 1
        return left

    def _operand(self) -> Node:
        kind = self._kind
        if (kind not in ("number", "name") and self.token not in ("(", "-", "+")) or self.token in (
            "and",
            "or",
        ):
            raise self.unexpected("Expected a number, a name or '('.")
        token = self._advance()
        if kind == "number":
            if not math.isfinite(float(token)):
                raise ValueError(f"the number {token[:40]} is too large. Change the unit.")
            return number(float(token))
        if token == "(":
            return self._close(self.expression(0))
        if token in ("-", "+"):
            operand = self.expression(_NEGATE)
            return apply("neg", operand) if token == "-" else operand
        if token == "not":
            return apply("==", self.expression(_NOT), number(0))
        if self.token == "(":
            return self._close(self._call(token))
        return number(math.pi) if token == "pi" else name(token)

    def _close(self, node: Node) -> Node:
        if self.token != ")":
            raise self.unexpected("Expected an operator or ')'.")
        self._advance()
        return node

    def _call(self, function: str) -> Node:
        args: list[Node] = []
        while not args or self.token == ",":
            self._advance()
            args.append(self.expression(0))
        if function not in FUNCTIONS:
            return call(function, *args)
        if function in ("min", "max") and len(args) > 1:
            return reduce(lambda a, b: apply(function, a, b), args)
        if len(args) != (wanted := FUNCTIONS[function][1]):
            raise ValueError(f"{function}() takes {wanted} argument{'s' * (wanted > 1)}, not {len(args)}.")
        return apply(function, *args)
