"""One ONNX node, with its inputs as the tracer knows them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.onnx.refusal import KNOWN_LAYERS, UnsupportedError
from pynq_snn.conversion.ann.onnx.tensors import Tensor, TensorBuilder


@dataclass(frozen=True, eq=False)
class SignMask:
    """Where a tensor is above 0 (or below): half of a ReLU that is spelt with a comparison."""

    tensor: Tensor
    negated: bool


Value = Tensor | SignMask | NDArray[Any]

_AXIS_CHANGES: dict[str, Any] = {"Squeeze": np.squeeze, "Unsqueeze": np.expand_dims}


def label(proto: Any) -> str:
    """How messages name a node. Many exporters name only its output."""
    if proto.name:
        return f"node {proto.name!r} ({proto.op_type})"
    return f"the {proto.op_type} node that computes {proto.output[0]!r}"


class Node:
    """`batch` is the size of the model's fixed batch axis, which tensors keep first, as 1."""

    def __init__(
        self,
        proto: Any,
        inputs: Sequence[Value | None],
        opsets: dict[str, int],
        builder: TensorBuilder,
        batch: int,
    ) -> None:
        self.proto = proto
        self.operator: str = proto.op_type
        self.inputs = inputs
        self.builder = builder
        self.batch = batch
        self._opsets = opsets

    def recast(self, operator: str, inputs: Sequence[Value | None]) -> "Node":
        """Another operator on other inputs, with this node's attributes."""
        node = Node(self.proto, inputs, self._opsets, self.builder, self.batch)
        node.operator = operator
        return node

    def attribute(self, name: str, default: Any = None) -> Any:
        for attribute in self.proto.attribute:
            if attribute.name == name:
                value = require("onnx.helper").get_attribute_value(attribute)
                return value.decode() if isinstance(value, bytes) else value
        return default

    def tensor(self, position: int = 0) -> Tensor:
        value = self.inputs[position]
        if not isinstance(value, Tensor):
            raise UnsupportedError(f"its input {position + 1} is not an activation", KNOWN_LAYERS)
        return value

    def constant(self, position: int, default: Any = None) -> Any:
        value = self.inputs[position] if position < len(self.inputs) else None
        if isinstance(value, Tensor | SignMask):
            raise UnsupportedError(
                f"its input {self.proto.input[position]!r} depends on the data, but spiking "
                "neurons have fixed weights and connections",
                KNOWN_LAYERS,
            )
        return default if value is None else value

    def reals(self, position: int, default: float | None = None) -> NDArray[np.float64]:
        values = np.asarray(self.constant(position, default), dtype=np.float64)
        if not np.isfinite(values).all():
            raise UnsupportedError(
                f"its input {position + 1} is missing, or holds NaN or infinity",
                "Check that training did not diverge, and export the model again",
            )
        return values

    def setting(self, name: str, position: int, default: Any = None) -> Any:
        """A value that is an attribute in older opsets and an input in newer ones."""
        return self.constant(position, self.attribute(name, default))

    def evaluate(self, inputs: Sequence[Any]) -> list[NDArray[Any]]:
        """The node's outputs for some arrays, by ONNX's own reference implementation."""
        if self.operator in _AXIS_CHANGES and (axes := self.attribute("axes")):
            # Before opset 13 the reference takes the axes one by one, which shifts the others.
            return [_AXIS_CHANGES[self.operator](inputs[0], tuple(axes))]
        helper = require("onnx.helper")
        feeds = {name: x for name, x in zip(self.proto.input, inputs, strict=True) if name}
        graph = helper.make_graph(
            [self.proto],
            "node",
            [helper.make_empty_tensor_value_info(name) for name in feeds],
            [helper.make_empty_tensor_value_info(name) for name in self.proto.output if name],
        )
        evaluator = require("onnx.reference").ReferenceEvaluator(graph, opsets=self._opsets)
        return [np.asarray(result) for result in evaluator.run(None, feeds)]


Operator = Callable[[Node], Value | list[Value]]
