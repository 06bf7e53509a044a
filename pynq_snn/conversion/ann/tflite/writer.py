"""Writing a TFLite graph as an ONNX one, in real units and with its channels still last."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.tflite.flatbuffer import DamagedError, FileGraph, FileTensor
from pynq_snn.errors import ConversionError

_OPSET = 17
_IR_VERSION = 8


class OnnxWriter:
    """`names` has the ONNX name of each of the file's tensors."""

    def __init__(self, graph: FileGraph) -> None:
        self.tensors = graph.tensors
        self.names = _distinct_names(graph.tensors)
        # The name of the nodes that are being added.
        self.node_name = ""
        self._onnx, self._graph = require("onnx"), graph
        self._nodes: list[Any] = []
        self._stored: list[Any] = []
        self._known: set[int] = set()
        self._inputs = [self._input(position) for position in graph.inputs]

    def add(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node, and give its output. An input is a name, or an array to store."""
        names = [x if isinstance(x, str) else self._store(x) for x in inputs]
        output = f"{self.node_name}:{len(self._nodes)}"
        self._nodes.append(
            self._onnx.helper.make_node(operator, names, [output], self.node_name, **attributes)
        )
        return output

    def value(self, position: int) -> Any:
        """A tensor's name or, if it is constant, its array."""
        if position in self._known:
            return self.names[position]
        tensor = self._readable(position)
        if tensor.values is None:
            raise DamagedError(f"nothing computes the tensor {tensor.name!r}")
        if tensor.scale is None or tensor.zero_point is None:
            floating = tensor.values.dtype.kind == "f"
            return tensor.values.astype(np.float32 if floating else np.int64)
        return ((tensor.values - tensor.zero_point.astype(float)) * tensor.scale).astype(np.float32)

    def is_computed(self, position: int) -> bool:
        return position in self._known

    def constant(self, position: int) -> NDArray[Any]:
        """An operand that gives a shape or axes, which only a constant may."""
        if isinstance(value := self.value(position), str):
            raise ConversionError(
                f"cannot convert {self.node_name!r}: its operand {value!r} is computed as the "
                "model runs. Export the model with a fixed input shape and a batch size of 1"
            )
        return value

    def define(self, position: int, value: Any) -> None:
        """Give a tensor its value, through its quantiser if it has one."""
        tensor = self.tensors[position]
        if position in self._known:
            raise DamagedError(f"the tensor {tensor.name!r} is computed twice")
        if tensor.scale is not None and tensor.zero_point is not None and tensor.dtype is not None:
            scale, zero = tensor.scale.reshape(()), tensor.zero_point.reshape(())
            if tensor.dtype.itemsize <= 2:
                encoding = scale, zero.astype(tensor.dtype)
                value = self.add("QuantizeLinear", value, *encoding)
                value = self.add("DequantizeLinear", value, *encoding)
        self.add("Identity", value)
        self._nodes[-1].output[0] = self.names[position]
        self._known.add(position)

    def model(self) -> Any:
        helper = self._onnx.helper
        outputs = [helper.make_empty_tensor_value_info(self.names[x]) for x in self._graph.outputs]
        graph = helper.make_graph(self._nodes, "tflite", self._inputs, outputs, self._stored)
        opsets = [helper.make_opsetid("", _OPSET)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=_IR_VERSION)

    def _readable(self, position: int) -> FileTensor:
        if position < 0:
            raise DamagedError(f"{self.node_name!r} lacks an operand")
        if (tensor := self.tensors[position]).dtype is None:
            raise ConversionError(
                f"the tensor {tensor.name!r} is sparse, or not of plain numbers of 8 bits or more; "
                "export the model as float or int8, without EXPERIMENTAL_SPARSITY"
            )
        return tensor

    def _input(self, position: int) -> Any:
        tensor, helper = self._readable(position), self._onnx.helper
        dtype = tensor.dtype if tensor.scale is None else np.dtype(np.float32)
        self.node_name = self.names[position]
        self.define(position, name := f"{self.node_name}:input")
        shape = [length or None for length in tensor.shape]
        return helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(dtype), shape)

    def _store(self, values: Any) -> str:
        array = np.asarray(values, np.float32 if isinstance(values, float) else None)
        name = f"{self.node_name}:constant {len(self._stored)}"
        self._stored.append(self._onnx.numpy_helper.from_array(array, name))
        return name


def _distinct_names(tensors: tuple[FileTensor, ...]) -> list[str]:
    """A fused operator's tensor lists every name that went into it, and the first is enough."""
    names: dict[str, None] = {}
    for position, tensor in enumerate(tensors):
        name = tensor.name.split(";")[0].replace(":", "_") or "tensor"
        while name in names:
            name += f"_{position}"
        names[name] = None
    return list(names)
