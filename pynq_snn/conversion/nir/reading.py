"""Read a .nir file or a `nir` object into one flat circuit."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pynq_snn.common import extras, limits
from pynq_snn.conversion.nir.circuit import Circuit, CircuitNode, Edge, group, listed
from pynq_snn.conversion.nir.repairs import (
    complete_fields,
    keep_one_output,
    repair_edges,
    repair_ports,
)
from pynq_snn.errors import ConversionError

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_KERAS_MARKS = (b"keras_version", b"model_weights")
_MAX_DEPTH = 64
_MAX_ENTRIES = 100_000


def is_nir(source: object) -> bool:
    """Whether this is a node or graph of the `nir` package, or the path of a NIR file."""
    if not isinstance(source, (str, os.PathLike)):
        return any(base.__name__ == "NIRNode" for base in type(source).__mro__)
    path = Path(source)
    if path.suffix.lower() == ".nir":
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        start = file.read(1 << 16)
    # Keras writes HDF5 too, and the ONNX importer says how to export its models.
    return start.startswith(_HDF5_MAGIC) and not any(mark in start for mark in _KERAS_MARKS)


def read_circuit(source: object, output: str | None = None) -> Circuit:
    """The graph with nesting removed, its Inputs, one Output, and only what leads to it."""
    if isinstance(source, (str, os.PathLike)):
        fields = _read_file(Path(source))
    elif is_nir(source):
        fields = _fields_of(source, depth=0)
    else:
        raise ConversionError(f"expected a .nir file or a NIR graph, not {type(source).__name__}")
    if "nodes" not in fields:
        fields = {"nodes": {"node": fields}}
    circuit = _flatten(fields, prefix="")
    circuit.metadata = group(fields, "metadata")
    keep_one_output(circuit, output)
    complete_fields(circuit)
    return circuit


def _read_file(path: Path) -> dict[str, Any]:
    # nir.read would also build and type-check the nodes, which real files do not survive.
    serialization = extras.require("nir").serialization
    h5py = extras.require("h5py")
    if not path.is_file():
        raise ConversionError(f"{path}: no such file")
    try:
        with h5py.File(path, "r") as file:
            _check_contents(h5py, file, path)
            if not isinstance(file.get("node"), h5py.Group):
                raise ConversionError(f"{path} is HDF5 but not NIR: it has no group 'node'")
            # nir.write saves a graph's nodes, then its edges, even if there are none.
            if len(file["node"]) == 0 or ("nodes" in file["node"] and "edges" not in file["node"]):
                raise ConversionError(
                    f"{path} is incomplete: it has no edges, as when nir.write fails or is stopped "
                    "midway. Export it again, and look for an error there"
                )
            return dict(serialization.hdf2dict(file["node"]))
    except ConversionError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise ConversionError(f"{path} is not a NIR file, or is damaged: {error}") from error


def _check_contents(h5py: Any, file: Any, path: Path) -> None:
    """Refuse, before unpacking anything, a file that is huge or that points outside itself."""
    groups, entries, size = [(file, 0)], 0, 0
    while groups:
        parent, depth = groups.pop()
        for key in parent:
            entries += 1
            if depth > _MAX_DEPTH or entries > _MAX_ENTRIES:
                raise ConversionError(f"{path} has too many entries, or nests them too deeply")
            inside = isinstance(parent.get(key, getlink=True), h5py.HardLink)
            item = parent[key] if inside else None
            if isinstance(item, h5py.Group):
                groups.append((item, depth + 1))
            elif isinstance(item, h5py.Dataset):
                inside = not (item.external or item.is_virtual)
                size += math.prod(item.shape or ()) * item.dtype.itemsize
            if not inside:
                raise ConversionError(
                    f"{path}: {key!r} links to data elsewhere, which is not followed"
                )
    if size > limits.MAX_UNPACKED_BYTES:
        raise ConversionError(
            f"{path} unpacks to {size:,} bytes, and the limit is {limits.MAX_UNPACKED_BYTES:,}"
        )


def _fields_of(node: object, depth: int) -> dict[str, Any]:
    """Like `to_dict`, without its deep copy, which fails on tensors that carry a gradient."""
    if depth > _MAX_DEPTH:
        raise ConversionError(f"the graph nests more than {_MAX_DEPTH} deep, or contains itself")
    bases = [base for base in type(node).__mro__ if base.__module__.startswith("nir.ir.")]
    known = bases and bases[0].__name__ != "NIRNode"
    fields = {**getattr(node, "__dict__", {}), "type": (bases[0] if known else type(node)).__name__}
    if isinstance(fields.get("nodes"), Mapping):
        fields["nodes"] = {
            str(name): _fields_of(inner, depth + 1) for name, inner in fields["nodes"].items()
        }
    return fields


def _flatten(graph: Mapping[str, Any], prefix: str) -> Circuit:
    """Inner nodes are named 'outer.inner', and inner ports pass their signal through."""
    circuit = Circuit({}, _edges_of(graph, prefix))
    inner: dict[str, Circuit] = {}
    for key, fields in sorted(group(graph, "nodes").items()):
        name = prefix + key
        if not isinstance(fields, Mapping) or not isinstance(fields.get("type"), str):
            raise ConversionError(f"node {name!r} has no type")
        circuit.nodes[name] = CircuitNode(name, fields["type"], fields)
        if fields["type"] == "NIRGraph":
            inner[name] = _flatten(fields, f"{name}.")
    if not circuit.nodes:
        raise ConversionError(f"{_title(prefix)} has no nodes")
    repair_edges(circuit, {name: list(part.nodes) for name, part in inner.items()})
    for name, part in inner.items():
        _embed(circuit, name, part)
    repair_ports(circuit, prefix)
    return circuit


def _embed(circuit: Circuit, name: str, part: Circuit) -> None:
    def port(end: str, kind: str) -> str:
        if end != name:
            return end
        ports = [node.name for node in part.of_kind(kind)]
        if len(ports) > 1:
            raise circuit.nodes[name].error(
                f"has several {kind} nodes, so an edge must name one: {listed(ports)}"
            )
        return ports[0]

    circuit.edges = [(port(a, "Output"), port(b, "Input")) for a, b in circuit.edges] + part.edges
    del circuit.nodes[name]
    for node in part.nodes.values():
        if node.name in circuit.nodes:
            raise node.error("has the same name as a node outside its graph")
        is_port = node.kind in ("Input", "Output")
        circuit.nodes[node.name] = CircuitNode(node.name, "Identity") if is_port else node
    circuit.repairs += part.repairs


def _edges_of(graph: Mapping[str, Any], prefix: str) -> list[Edge]:
    def name(end: object) -> str:
        return prefix + (end.decode(errors="replace") if isinstance(end, bytes) else str(end))

    ends = np.asarray(graph.get("edges", []), dtype=object)
    if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
        raise ConversionError(f"the edges of {_title(prefix)} are not pairs of node names")
    return [(name(source), name(target)) for source, target in ends.reshape(-1, 2)]


def _title(prefix: str) -> str:
    return f"node {prefix[:-1]!r} (NIRGraph)" if prefix else "the graph"
