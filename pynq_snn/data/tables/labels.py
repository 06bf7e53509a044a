"""Tables of labels, matched to their samples by whichever column names them."""

import itertools
from collections.abc import Sequence

from pynq_snn.data.labels import class_name, listed
from pynq_snn.data.request import Labels
from pynq_snn.data.tables.samples import ASK, labels_in, named_label
from pynq_snn.data.tables.table import Column, DataTable
from pynq_snn.errors import warn
from pynq_snn.storage.binary import Malformed


def labels_of(table: DataTable, choice: str | None, keys: Sequence[Column]) -> tuple[Labels, bool]:
    """Return the labels, and whether one of the samples' `keys` put them in order."""
    label = named_label(table, choice)
    ids = [c for c in table.columns if c is not label and (label or _may_be_key(table, c))]
    key, rows = _matched_rows(ids, keys)
    rest = [c for c in table.columns if c is not key and (c.text or not c.is_index)]
    if not rest and not label:
        raise Malformed(f"it only numbers its rows. {ASK}")
    if not key and len(rest) > 1 and len(table.lines) > 2 and table.columns[0].counts_rows:
        rest = [column for column in rest if column.place]
    numeric = [column for column in rest if not column.text]
    if label:
        rest, labels = [label], labels_in(table, label)
    elif numeric:  # several are one-hot, or all the labels in one row
        rest, labels = numeric, table.take(numeric)
    elif len(table.lines) == 1 and not table.has_header:
        labels = [column.cells[0] for column in rest]
    elif len(rest) > 2:
        raise Malformed(f"it is not clear which column is the label. {ASK}")
    else:
        rest, labels = rest[-1:], labels_in(table, rest[-1])
    if key:
        return [labels[row] for row in rows] if isinstance(labels, list) else labels[rows], True
    unused = [c for c in ids if c not in rest and (keys or not c.counts_rows)]
    if names := [c for c in unused if len(set(c.cells)) == len(table.lines) > 1]:
        warn(f"the labels were matched by position: their {names[0]} does not name the samples")
    return labels, False


def _may_be_key(table: DataTable, column: Column) -> bool:
    """Where no column is named as the label, a key must leave one that can be, and not one-hot."""
    if column.text or column.is_index:
        return len(table.columns) > 1
    others = (c for c in table.columns if c is not column)
    leaves_label = any(not (c.is_index or (c.counts_rows and column.place)) for c in others)
    return leaves_label and len(table.lines) > 1 and column.numbers.max() > 1


def _matched_rows(ids: list[Column], keys: Sequence[Column]) -> tuple[Column | None, list[int]]:
    """The column that names every sample once, and each sample's row. It may not name just some."""
    faults: list[tuple[int, str]] = []
    spelt = {column: _spellings(column) for column in (*ids, *keys)} if ids and keys else {}
    # A column that counts the rows may name the samples by chance, so it comes last.
    for column, key in itertools.product(sorted(ids, key=lambda c: c.counts_rows), keys):
        if faults and column.counts_rows:
            break
        is_shared = key.plain == column.plain != ""
        is_file_name = all(c.text and c.is_id for c in (key, column))
        for ours, theirs in ((0, 0), (1, 1), (2, 1), (2, 2)):
            wanted, given = spelt[key][ours], spelt[column][theirs]
            rows = {name: row for row, name in enumerate(given)}
            missing = [cell for cell, n in zip(key.cells, wanted, strict=True) if n not in rows]
            is_distinct = len(set(wanted)) == len(wanted)
            if not missing and len(rows) == len(given) and (is_distinct or is_shared):
                if wanted != given and not (column.name or column.text):
                    warn(f"the labels were matched to the samples by the numbers in their {column}")
                return column, [rows[name] for name in wanted]
            is_likely = is_distinct and 2 * len(missing) < len(wanted) < 1.5 * len(rows)
            is_likely &= not (key.counts_rows or column.counts_rows)
            if wanted == given:  # in the same order, but a better key may follow
                break
            if is_shared or is_file_name or is_likely:
                lack = f"has no label for {listed(missing, 3)}" if missing else "repeats a name"
                faults.append((len(missing), f"its {column} {lack}"))
    if faults:
        raise Malformed(min(faults)[1])
    return None, []


def _spellings(column: Column) -> list[list[str]]:
    """The cells as whole paths, as file names and as stems. 007 and 7 are one name."""
    paths = [class_name(cell).replace("\\", "/").removeprefix("./") for cell in column.cells]
    files = [path.rpartition("/")[2] for path in paths]
    stems = [name.rpartition(".")[0] or name for name in files] if column.text else files
    return [
        [f"{n.lstrip('0') or 0}.0" if n.isdecimal() else n for n in f]
        for f in (paths, files, stems)
    ]
