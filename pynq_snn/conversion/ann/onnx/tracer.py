"""Walking an ONNX graph, node by node, into a float graph."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pynq_snn.common.extras import require
from pynq_snn.conversion.ann.graph import INPUT, Ann
from pynq_snn.conversion.ann.onnx import (
    activations,
    arithmetic,
    qonnx,
    quantisers,
    reshaping,
    spatial,
)
from pynq_snn.conversion.ann.onnx.loading import opsets_of
from pynq_snn.conversion.ann.onnx.model_input import InputLayout, ModelInput, layouts_of
from pynq_snn.conversion.ann.onnx.model_output import HEADS, ModelOutput, ancestors
from pynq_snn.conversion.ann.onnx.nodes import Node, Value, label
from pynq_snn.conversion.ann.onnx.refusal import (
    KNOWN_LAYERS,
    MisreadInputError,
    RefusedNodeError,
    UnsupportedError,
    refusal_of,
)
from pynq_snn.conversion.ann.onnx.tensors import Tensor, TensorBuilder, channels_of
from pynq_snn.errors import ConversionError

_OPERATORS = reshaping.OPERATORS | arithmetic.OPERATORS | activations.OPERATORS | spatial.OPERATORS
_WRAPPERS = re.compile(r"^(node_|((StatefulPartitionedCall|sequential|functional|model)[_\d]*/)+)")
_DOMAINS = ("", "ai.onnx", "ai.onnx.ml")
# These take constants too, for which ONNX's reference implementation has only some opsets.
_QUANTISERS = quantisers.OPERATORS | qonnx.OPERATORS
# These look at a tensor without needing its values from neurons.
_OBSERVERS = ("Shape", "Size", "CastLike", *activations.COMPARISONS)
# A model that divides its input by 127.5, 128, 255 or 256 takes pixels as they are.
_PIXEL_FACTORS = (1 / 257, 1 / 127)


def trace(model: Any, model_input: ModelInput, scores: ModelOutput) -> Ann:
    """The float graph, under the first layout of the input that suits the model."""
    layouts = model_input.layouts()
    for layout in layouts:
        try:
            return _Tracer(model, model_input, layout, guessing=True).run(scores)
        except MisreadInputError as error:
            if len(error.shape) == 3 and np.prod(error.shape) == np.prod(model_input.sample):
                layouts.extend(r for r in layouts_of(error.shape) if r not in layouts)
    return _Tracer(model, model_input, layouts[0], guessing=False).run(scores)


class _Tracer:
    def __init__(
        self, model: Any, model_input: ModelInput, layout: InputLayout, *, guessing: bool
    ) -> None:
        self._graph, self._input, self._layout = model.graph, model_input, layout
        self._opsets = opsets_of(model)
        self._takes_bytes = model_input.dtype == np.uint8
        self._builder = TensorBuilder(layout.shape, guessing=guessing)
        self._uses: Counter[str] = Counter()
        index = layout.order().reshape((1,) * model_input.batched + model_input.sample)
        self._values: dict[str, Value] = {
            model_input.name: Tensor((self._builder.output_of(INPUT),), index)
        }
        self._stored = {tensor.name: tensor for tensor in model.graph.initializer}

    def run(self, scores: ModelOutput) -> Ann:
        nodes = ancestors(self._graph.node, scores.name)
        self._uses.update(
            name for node in nodes if node.op_type not in _OBSERVERS for name in set(node.input)
        )
        self._walk(nodes)
        tensor = self._values.get(scores.name)
        if not isinstance(tensor, Tensor):
            raise ConversionError(f"the output {scores.name!r} is not made of scores")
        self._check_tail(scores, tensor)
        self._builder.name, self._builder.guessing = "output", False
        order = tensor.index.reshape(-1, 1, 1)
        plane = tensor.parts[0].shape[1:]
        if order.size % np.prod(plane) == 0:
            maps = order.reshape(-1, *plane)
            order = order if channels_of(tensor, maps) is None else maps
        try:
            layers = self._builder.finish(self._builder.gathered(tensor, order))
        except UnsupportedError as error:
            raise ConversionError(f"cannot convert the output {scores.name!r}: {error}") from None
        layout = self._layout
        trained = self._builder.trained_levels
        return Ann(layout.shape, layers, layout.channels_last, self._takes_bytes, trained)

    def _walk(self, nodes: Iterable[Any]) -> None:
        for proto in nodes:
            self._builder.name = _layer_name(proto)
            try:
                inputs = [self._value(name) if name else None for name in proto.input]
                node = Node(proto, inputs, self._opsets, self._builder, self._input.batch)
                results = self._results(node)
            except UnsupportedError as error:
                raise RefusedNodeError(f"cannot convert {label(proto)}: {error}", proto) from None
            except (ConversionError, MisreadInputError):
                raise
            except MemoryError:
                raise ConversionError(
                    f"cannot convert {label(proto)}: its result does not fit in memory. Unless "
                    "the model really is so large, the file is damaged"
                ) from None
            except Exception as error:  # A malformed node can fail in any way.
                raise ConversionError(
                    f"cannot convert {label(proto)}: it does not fit its inputs or its "
                    f"specification ({error}). Export the model again"
                ) from error
            scales = proto.op_type in ("Mul", "Div") and _is_input_times(results[0], _PIXEL_FACTORS)
            if scales or _quantises_bytes(node):
                self._takes_bytes = True
            for name, value in zip(proto.output, results, strict=False):
                self._values[name] = self._shared(value) if self._uses[name] > 1 else value

    def _value(self, name: str) -> Value:
        if name in self._values:
            return self._values[name]
        if name in self._stored:
            return require("onnx.numpy_helper").to_array(self._stored[name])
        raise UnsupportedError(
            f"its input {name!r} is missing, or is a mask or a list of indices", KNOWN_LAYERS
        )

    def _results(self, node: Node) -> list[Value]:
        domain = node.proto.domain
        if node.operator in _QUANTISERS and domain in (*_DOMAINS, *qonnx.DOMAINS, "com.microsoft"):
            return _listed(_QUANTISERS[node.operator](node))
        if domain in qonnx.DOMAINS:
            raise refusal_of(node.operator)
        if domain not in _DOMAINS:
            raise UnsupportedError(
                f"it is from the operator set {domain!r}",
                "Convert the model as it was exported, before any other tool optimised it",
            )
        if node.operator == "If":
            branch = node.attribute("then_branch" if node.constant(0) else "else_branch")
            self._stored |= {tensor.name: tensor for tensor in branch.initializer}
            self._walk(branch.node)
            return [self._value(output.name) for output in branch.output]
        fixed = all(value is None or isinstance(value, np.ndarray) for value in node.inputs)
        if fixed and not node.operator.startswith(("Random", "Loop", "Scan", "Sequence")):
            return [*node.evaluate(node.inputs)]
        if node.operator not in _OPERATORS:
            raise refusal_of(node.operator)
        return _listed(_OPERATORS[node.operator](node))

    def _shared(self, value: Value) -> Value:
        """A sum that several nodes use gets neurons, so that its weights are not repeated."""
        if not isinstance(value, Tensor):
            return value
        parts = [part if part.is_copy else self._builder.materialised(part) for part in value.parts]
        return replace(value, parts=tuple(parts))

    def _check_tail(self, scores: ModelOutput, tensor: Tensor) -> None:
        """Leaving the final nodes off is sound only if they rank all the scores together."""
        tail = [Node(x, [], self._opsets, self._builder, self._input.batch) for x in scores.tail]
        for node in tail:
            if not node.attribute("largest", 1):
                raise RefusedNodeError(
                    f"cannot convert {label(node.proto)}: it picks the lowest scores. Export the "
                    "model without it",
                    node.proto,
                )
        # A sigmoid takes each score alone, so a head that follows it does the ranking.
        if tail and tail[0].operator == "Sigmoid":
            tail = tail[1:2] if tail[1:] and tail[1].operator in HEADS - {"Sigmoid"} else []
        if not tail:
            return
        node, proto = tail[0], tail[0].proto
        # Before opset 13 a softmax takes all axes from its own on; an argmax always takes one.
        flattens = "max" in proto.op_type and self._opsets[""] < 13
        axis = node.attribute("axis", 0 if proto.op_type == "ArgMax" else 1 if flattens else -1)
        lengths = tensor.index.shape[axis:]
        if np.prod(lengths if flattens else lengths[:1]) != tensor.index.size:
            raise RefusedNodeError(
                f"cannot convert {label(proto)}: its axis {axis} does not span the scores, of "
                f"shape {tensor.index.shape}. Export the model without it",
                proto,
            )


def _listed(result: Value | list[Value]) -> list[Value]:
    return result if isinstance(result, list) else [result]


def _is_input_times(value: Value | None, factors: tuple[float, float]) -> bool:
    if not isinstance(value, Tensor) or not all(part.is_copy for part in value.parts):
        return False
    low, high = factors
    links = [link for part in value.parts for link in part.links]
    return all(link.source == INPUT and low < link.weights.max() < high for link in links)


def _quantises_bytes(node: Node) -> bool:
    """Whether the node quantises the input for a range of about 0 to 255."""
    if node.operator != "QuantizeLinear" or not _is_input_times(node.inputs[0], (0.99, 1.01)):
        return False
    zero = node.constant(2, np.uint8(0))
    from_zero = zero.dtype in (np.int8, np.uint8) and (zero == np.iinfo(zero.dtype).min).all()
    return bool(from_zero and np.allclose(node.reals(1), 1.0, atol=0.02))


def _layer_name(proto: Any) -> str:
    """A short name from the node's, which exporters pad with scopes and numbers."""
    name = re.split("[;:]", proto.name or proto.output[0])[0]
    words = re.findall(r"[\w.]+", _WRAPPERS.sub("", name))
    # PyTorch repeats a container's name in those of its parts.
    words = [
        word
        for word, inner in zip(words, [*words[1:], ""], strict=False)
        if not inner.startswith(f"{word}.")
    ]
    if all(word.isdigit() for word in words):
        words.insert(0, proto.op_type)
    return "/".join(words[-3:])[-40:]
