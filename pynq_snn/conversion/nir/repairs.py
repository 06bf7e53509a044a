"""Repair faults that have only one sensible reading, and say so. Any other is an error."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from pynq_snn.conversion.nir.circuit import Circuit, CircuitNode, listed, reachable
from pynq_snn.errors import ConversionError

_CONVOLUTION = "weight bias stride padding dilation groups input_shape"
_POOLING = "kernel_size stride padding"
_FIELDS = {
    "Input": "shape",
    "Output": "shape",
    "Identity": "shape",
    "Flatten": "start_dim end_dim",
    "Linear": "weight",
    "Affine": "weight bias",
    "Scale": "scale",
    "Delay": "delay",
    "Conv1d": _CONVOLUTION,
    "Conv2d": _CONVOLUTION,
    "SumPool2d": _POOLING,
    "AvgPool2d": _POOLING,
    "Threshold": "threshold",
    "I": "r",
    "IF": "r v_threshold v_reset",
    "LI": "tau r v_leak",
    "LIF": "tau r v_leak v_threshold v_reset",
    "CubaLI": "tau_syn tau_mem r v_leak w_in",
    "CubaLIF": "tau_syn tau_mem r v_leak w_in v_threshold v_reset",
}
_COMMON_FIELDS = {"type", "metadata", "input_type", "output_type"}
# NIR itself lets a file leave these out.
_OPTIONAL = {"v_reset": 0, "w_in": 1, "start_dim": 1, "end_dim": -1}
_NEUTRAL = {"bias": 0, "v_leak": 0, "r": 1, "stride": 1, "padding": 0, "dilation": 1, "groups": 1}


def repair_edges(circuit: Circuit, inner_names: Mapping[str, Sequence[str]]) -> None:
    """Drop repeated edges, and give a name that no node has to the one node that no edge has."""
    for (source, target), count in Counter(circuit.edges).items():
        if count > 1:
            circuit.repairs.append(f"the edge {source!r} -> {target!r} is repeated; it counts once")
    circuit.edges = list(dict.fromkeys(circuit.edges))
    named = {end for edge in circuit.edges for end in edge}
    missing = sorted(named.difference(circuit.nodes, *inner_names.values()))
    if not missing:
        return
    unused = [
        name for name in circuit.nodes if named.isdisjoint([name, *inner_names.get(name, ())])
    ]
    if len(missing) != 1 or len(unused) != 1:
        raise ConversionError(
            f"edges name {listed(missing)}, but there is no such node; "
            f"the nodes are {listed(circuit.nodes, most=12)}"
        )
    rename = {missing[0]: unused[0]}
    circuit.edges = [(rename.get(a, a), rename.get(b, b)) for a, b in circuit.edges]
    circuit.repairs.append(
        f"edges name {missing[0]!r}, which does not exist; "
        f"took it for {unused[0]!r}, the only node without edges"
    )


def repair_ports(circuit: Circuit, prefix: str) -> None:
    """Put an Input before the first node and an Output after the last, where they are absent."""
    for kind, links, end in (
        ("Input", circuit.sources(), "first"),
        ("Output", circuit.targets(), "last"),
    ):
        if circuit.of_kind(kind):
            continue
        ends = [name for name, others in links.items() if not others]
        if len(ends) != 1:
            raise ConversionError(
                f"there is no {kind} node, and no single {end} node among "
                f"{listed(ends or circuit.nodes)}: add an {kind}"
            )
        port = f"{prefix}({kind.lower()})"
        circuit.nodes[port] = CircuitNode(port, kind)
        circuit.edges.append((port, ends[0]) if kind == "Input" else (ends[0], port))
        circuit.repairs.append(f"there is no {kind} node; took {ends[0]!r} as the {end} node")


def keep_one_output(circuit: Circuit, output: str | None) -> None:
    """Keep the chosen node, or else the deepest Output, and what leads to it."""
    sources = circuit.sources()
    if output is None:
        outputs = [node.name for node in circuit.of_kind("Output")]
        output = max(outputs, key=lambda name: len(reachable([name], sources)))
        if len(outputs) > 1:
            circuit.repairs.append(
                f"a network has one output, so took {output!r} of {listed(outputs)}; "
                "--model-output chooses another"
            )
    elif output not in circuit.nodes:
        raise ConversionError(
            f"there is no node {output!r}; the nodes are {listed(circuit.nodes, 12)}"
        )
    kept = set(reachable([output], sources))
    _check_fed(circuit, kept, sources)
    dropped = [name for name in circuit.nodes if name not in kept]
    computing = [name for name in dropped if circuit.nodes[name].kind not in ("Output", "Identity")]
    if computing:
        circuit.repairs.append(f"left out {listed(computing)}: no path leads on to {output!r}")
    circuit.nodes = {name: node for name, node in circuit.nodes.items() if name in kept}
    circuit.edges = [edge for edge in circuit.edges if edge[1] in kept]
    for node in circuit.of_kind("Output"):
        if node.name != output:
            circuit.nodes[node.name] = CircuitNode(node.name, "Identity")
    if circuit.nodes[output].kind != "Output":
        circuit.nodes["(chosen output)"] = CircuitNode("(chosen output)", "Output")
        circuit.edges.append((output, "(chosen output)"))


def complete_fields(circuit: Circuit) -> None:
    """Refuse unknown kinds of node, and fill absent fields that have a neutral value."""
    for node in list(circuit.nodes.values()):
        if node.kind not in _FIELDS:
            raise node.error(f"is of a kind that cannot be imported; known: {', '.join(_FIELDS)}")
        expected = _FIELDS[node.kind].split()
        fields = {key: value for key, value in node.fields.items() if value is not None}
        unknown = sorted(set(fields) - set(expected) - _COMMON_FIELDS)
        if unknown:
            circuit.repairs.append(f"{node} has {listed(unknown)}, unknown to NIR and ignored")
        for key in expected:
            if key in fields:
                continue
            if key == "stride" and "kernel_size" in fields:
                fields[key] = fields["kernel_size"]
                circuit.repairs.append(f"{node} has no stride; took its kernel size")
            elif key in _NEUTRAL:
                fields[key] = _NEUTRAL[key]
                circuit.repairs.append(f"{node} has no {key}; took {_NEUTRAL[key]}")
            elif key in _OPTIONAL:
                fields[key] = _OPTIONAL[key]
        circuit.nodes[node.name] = CircuitNode(node.name, node.kind, fields)


def _check_fed(circuit: Circuit, kept: set[str], sources: Mapping[str, Sequence[str]]) -> None:
    inputs = circuit.of_kind("Input")
    fed = set(reachable([node.name for node in inputs], circuit.targets()))
    unfed = sorted(kept - fed, key=lambda name: (len(sources[name]), name))
    if unfed:
        raise circuit.nodes[unfed[0]].error("is not reached from an Input: an edge is missing")
    for node in inputs:
        if sources[node.name]:
            raise node.error(f"has an edge from {listed(sources[node.name])}; an Input takes none")
