"""Tables for a terminal and for a notebook."""

import html
from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """Rows of text. With no header it is a list of names and values."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()

    def __str__(self) -> str:
        lines = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        justify = [str.rjust if numeric else str.ljust for numeric in self._numeric_columns()]
        return "\n".join(
            "  ".join(
                pad(cell, width) for cell, width, pad in zip(line, widths, justify, strict=True)
            ).rstrip()
            for line in lines
        )

    def _repr_html_(self) -> str:
        sides = ["right" if numeric else "left" for numeric in self._numeric_columns()]

        def row(cells: Sequence[str], tag: str) -> str:
            return "".join(
                # The class keeps a name with dollar signs from being typeset as mathematics.
                f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align:{side}">'
                f"{html.escape(cell)}</{tag}>"
                for cell, side in zip(cells, sides, strict=True)
            )

        head = f"<thead><tr>{row(self.header, 'th')}</tr></thead>" if self.header else ""
        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.rows)
        return f"<table>{head}<tbody>{body}</tbody></table>"

    def _numeric_columns(self) -> list[bool]:
        if not self.rows:
            return [False] * len(self.header)
        return [
            bool(self.header) and all(_is_number(cell) for cell in column)
            for column in zip(*self.rows, strict=True)
        ]


def _is_number(cell: str) -> bool:
    return cell.strip("%x").replace(",", "").replace(".", "").lstrip("+-").isdigit() or cell in "-"


def as_text(tables: Sequence[Table]) -> str:
    return "\n\n".join(str(table) for table in tables if table.rows)


def as_html(tables: Sequence[Table]) -> str:
    return "".join(table._repr_html_() for table in tables if table.rows)
