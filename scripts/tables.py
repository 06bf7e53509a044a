"""Tables as the manual shows them."""

from collections.abc import Iterable, Sequence

# A large design and a small one. docs/figures.md has the speeds of the others too.
COMPARED_BOARDS = ("zc706", "pynq-z2")


def markdown(title: str, header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join([title, "", *(f"| {' | '.join(map(str, line))} |" for line in lines)])
