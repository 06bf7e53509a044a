"""A NIR graph as plain data: flat, and free of the `nir` package's own type checks."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.errors import ConversionError

Floats = NDArray[np.float64]
Shape = tuple[int, ...]
Edge = tuple[str, str]

FIRING_KINDS = ("IF", "LIF", "CubaLIF", "Threshold")
FILTER_KINDS = ("I", "LI", "CubaLI")
# The metadata entry in which an export keeps what NIR has no field for.
METADATA_KEY = "pynq_snn"

_LARGEST_INTEGER = 1 << 24
_LARGEST_REAL = float(np.finfo(np.float32).max)


class ShapeError(ConversionError):
    """A node does not fit what reaches it."""


@dataclass(frozen=True, eq=False)
class CircuitNode:
    """One node. Its accessors check each field, and name the node when one is wrong."""

    name: str
    kind: str
    fields: Mapping[str, Any] = field(default_factory=dict)
    # What messages call it.
    noun: str = "node"

    def __str__(self) -> str:
        return f"{self.noun} {self.name!r} ({self.kind})"

    def error(self, problem: str) -> ConversionError:
        return ConversionError(f"{self} {problem}")

    def shape_error(self, expected: str, shape: Shape) -> ShapeError:
        return ShapeError(f"{self} expects {expected}, but receives shape {shape}")

    def own_metadata(self) -> CircuitNode:
        """The metadata that `export_nir` wrote for this node, with the same checked accessors."""
        return CircuitNode(
            self.name, self.kind, group(group(self.fields, "metadata"), METADATA_KEY)
        )

    def array(self, key: str, *, finite: bool = True) -> Floats:
        value = self.fields.get(key)
        if value is None:
            raise self.error(f"has no field {key!r}")
        if hasattr(value, "detach"):
            # Exporters leave torch tensors in a graph that was never written to a file.
            value = value.detach().cpu().double().numpy()
        try:
            array = np.asarray(value)
        except ValueError:
            raise self.error(f"has a ragged {key!r}") from None
        if array.dtype.kind not in "biuf" or array.size == 0:
            raise self.error(f"has a {key!r} that is empty or not real numbers")
        if np.isnan(array).any() or (finite and np.isinf(array).any()):
            raise self.error(f"has NaN or infinity in {key!r}")
        array = array.astype(np.float64)
        if np.abs(array[np.isfinite(array)]).max(initial=0) > _LARGEST_REAL:
            raise self.error(f"has a {key!r} beyond float32's range")
        return array

    def integers(self, key: str, count: int, *, minimum: int) -> Shape:
        """A field such as a stride, given once or for each of `count` axes."""
        values = self.array(key).ravel()
        whole = (values == np.rint(values)) & (values >= minimum) & (values < _LARGEST_INTEGER)
        if values.size not in (1, count) or not whole.all():
            raise self.error(
                f"has {key} = {values[:4].tolist()}, not {count} whole number(s) from {minimum}"
            )
        return tuple(int(value) for value in np.broadcast_to(values, count))

    def declared_shape(self, *keys: str) -> Shape | None:
        """The first of these fields that holds a usable shape. Exporters are loose with them."""
        for key in keys:
            value = self.fields.get(key)
            if isinstance(value, Mapping):
                value = next(iter(value.values()), None)
            try:
                holder = CircuitNode(self.name, self.kind, {key: value})
                return holder.integers(key, holder.array(key).size, minimum=1)
            except ConversionError:
                continue
        return None

    def spread(self, key: str, shape: Shape, *, finite: bool = True) -> Floats:
        """One value for each element, from a scalar, or one per channel or per element."""
        array = self.array(key, finite=finite)
        if array.size == math.prod(shape):
            return array.ravel()
        while array.ndim > len(shape) and array.shape[0] == 1:
            array = array[0]
        for candidate in (array, array.reshape(-1, *[1] * (len(shape) - 1))):
            try:
                return np.broadcast_to(candidate, shape).ravel()
            except ValueError:
                continue
        raise self.shape_error(f"shape {array.shape}, that of its {key!r}", shape)


@dataclass
class Circuit:
    """Nodes and edges. `repairs` lists each change that the file needed, to be announced."""

    nodes: dict[str, CircuitNode]
    edges: list[Edge]
    metadata: Mapping[str, Any] = field(default_factory=dict)
    repairs: list[str] = field(default_factory=list)

    def of_kind(self, *kinds: str) -> list[CircuitNode]:
        return [node for node in self.nodes.values() if node.kind in kinds]

    def sources(self) -> dict[str, list[str]]:
        return neighbours(self.nodes, [(target, source) for source, target in self.edges])

    def targets(self) -> dict[str, list[str]]:
        return neighbours(self.nodes, self.edges)

    def own_metadata(self) -> CircuitNode:
        """The metadata that `export_nir` wrote for the graph."""
        return CircuitNode("graph", "NIRGraph", {"metadata": self.metadata}).own_metadata()


def group(fields: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    value = fields.get(key)
    return value if isinstance(value, Mapping) else {}


def neighbours(names: Iterable[str], edges: Iterable[Edge]) -> dict[str, list[str]]:
    """Each name's targets, sorted, so that nothing depends on the order of a file's edges."""
    targets: dict[str, list[str]] = {name: [] for name in names}
    for source, target in sorted(edges):
        targets[source].append(target)
    return targets


def reachable(starts: Iterable[str], targets: Mapping[str, Sequence[str]]) -> list[str]:
    """The starts and all that they lead to, nearest first."""
    found = list(starts)
    seen = set(found)
    for name in found:
        new = [target for target in dict.fromkeys(targets[name]) if target not in seen]
        seen.update(new)
        found.extend(new)
    return found


def listed(names: Iterable[str], most: int = 4) -> str:
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest
