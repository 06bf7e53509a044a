"""A checksum of a kernel's logic, by which a stale bitstream is recognised.

It covers the C++ that Vitis synthesises, as tokens. So it ignores comments, white space,
testbenches and the cycle model's annotations, and changes with anything else.
"""

import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

_STRING = r'"(?:\\.|[^"\\\n])*"'
_COMMENT = re.compile(rf"({_STRING})|//[^\n]*|/\*.*?\*/", re.DOTALL)
# A directive is one token, since its end matters. `a - -b` and `a--b` must differ.
_TOKEN = re.compile(rf"#[^\n]*|{_STRING}|\w+|\+\+|--|&&|\|\||<<|>>|\S")
_INCLUDE = re.compile(r'#\s*include "(.*)"')
_MACRO = re.compile(r"#\s*define (\w+)\(([^)]*)\) (.*)")
_NOTHING = "((void)0)"


def logic_checksum(files: Mapping[str, str], top: str) -> int:
    """Of the file `top` and all that it includes. `files` holds the text of each, by name."""
    return _checksum(tuple(files.items()), top)


@lru_cache(maxsize=16)
def _checksum(files: tuple[tuple[str, str], ...], top: str) -> int:
    tokens = _with_includes(dict(files), top)
    return zlib.crc32("\n".join(_without_annotations(tokens)).encode())


def _with_includes(unread: dict[str, str], name: str) -> list[str]:
    text = _COMMENT.sub(lambda found: found[1] or " ", unread.pop(name).replace("\\\n", ""))
    tokens = []
    for token in _TOKEN.findall(text):
        if token[0] != "#":
            tokens.append(token)
        elif (include := _INCLUDE.match(token)) and include[1] in unread:
            tokens += _with_includes(unread, include[1])
        else:
            tokens.append(" ".join(token.split()))
    return tokens


def _without_annotations(tokens: Sequence[str]) -> Iterator[str]:
    """Drop the arguments that a macro does not use, and statements that expand to nothing."""
    ignores_arguments: dict[str, str] = {}
    position = 0
    while position < len(tokens):
        token, first = tokens[position], position
        position += 1
        if token[0] == "#" and (macro := _MACRO.fullmatch(token)):
            name, parameters, body = macro.groups()
            used = set(re.findall(r"\w+", body))
            if not used & {"__VA_ARGS__", *re.findall(r"\w+", parameters)}:
                ignores_arguments[name] = body
            if body == _NOTHING:
                continue
        elif token in ignores_arguments:
            position = _after_parentheses(tokens, position)
            # After `if (...)` or `else`, even an empty statement changes the meaning.
            if ignores_arguments[token] == _NOTHING and tokens[first - 1] in (";", "{", "}"):
                position += 1
                continue
        yield token


def _after_parentheses(tokens: Sequence[str], opening: int) -> int:
    depth = 0
    for position in range(opening, len(tokens)):
        depth += (tokens[position] == "(") - (tokens[position] == ")")
        if not depth:
            return position + 1
    return len(tokens)
