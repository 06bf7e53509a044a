"""Runs a module, and records the neurons that it steps and the frames that reach them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from pynq_snn.conversion.modules.dynamics import Dynamics, Replay, per_neuron
from pynq_snn.conversion.modules.frames import ROOT, Frame, LayoutError, Shadows, Tensor
from pynq_snn.conversion.modules.neurons import Adapter, adapter_for
from pynq_snn.conversion.modules.operations import OperationError, TensorOperations
from pynq_snn.conversion.nir.circuit import CircuitNode, Shape

_SUPPORTED = (
    "The engines have leaky integrate-and-fire neurons, with or without a synaptic current; "
    "docs/nir.md lists what they lack"
)


@dataclass(eq=False)
class NeuronLayer:
    """One chain of states. A module that is called with two states is two layers."""

    node: CircuitNode
    shape: Shape
    dynamics: Dynamics
    replay: Replay
    depth: int
    # The input of each step so far.
    drives: list[Frame] = field(default_factory=list)
    last_output: Tensor | None = None
    # The module is called for each step, and resets this layer every time.
    forgets: bool = False

    def frame(self, step: int, *, membrane: bool) -> Frame:
        kind: Any = "membrane" if membrane or self.dynamics.firing is None else "spikes"
        return Frame(kind, self.shape, data=(self,), span=(step, step), depth=self.depth)


class Recorder(TorchDispatchMode):
    """Takes over a copy of a module. Use it as a context around the module's calls."""

    def __init__(self, module: Any) -> None:
        super().__init__()
        self.shadows = Shadows()
        self.layers: list[NeuronLayer] = []
        # How many operations have run, which tells how far a failed call came.
        self.progress = 0
        self._operations = TensorOperations(self.shadows)
        self._is_paused = False
        self._root, self._calls = module, 0
        for name, part in module.named_modules():
            node = CircuitNode(name or type(part).__name__, type(part).__name__, noun="layer")
            part.forward = self._watched(part, node if name or adapter_for(part) else ROOT)

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Nothing is compiled here, and guarding against that imports the compiler, slowly."""
        return False

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        if self._is_paused:
            return function(*args, **(kwargs or {}))
        self.progress += 1
        return self._operations.run(function, args, kwargs or {})

    @contextmanager
    def paused(self) -> Iterator[None]:
        before, self._is_paused = self._is_paused, True
        try:
            yield
        finally:
            self._is_paused = before

    def _watched(self, part: Any, node: CircuitNode) -> Callable[..., Any]:
        forward, adapter = part.forward, adapter_for(part)
        if isinstance(part, torch.nn.LPPool2d) and part.norm_type == 1:
            # Sinabs' sum pooling, which PyTorch spells with powers and signs.
            forward = torch.nn.AvgPool2d(
                part.kernel_size, part.stride, ceil_mode=part.ceil_mode, divisor_override=1
            ).forward

        @wraps(part.forward)
        def watched(*args: Any, **kwargs: Any) -> Any:
            self._calls += part is self._root
            outer, self._operations.place = self._operations.place, node
            try:
                if adapter is None or self._is_paused:
                    return forward(*args, **kwargs)
                return self._step(adapter, node, forward, args, kwargs)
            finally:
                self._operations.place = outer

        return watched

    def _step(
        self, adapter: Adapter, node: CircuitNode, forward: Any, args: Any, kwargs: Any
    ) -> Any:
        """One call of a neuron module, which may hold one step or all."""
        given = args[0] if args else next(iter(kwargs.values()))
        inputs = [adapter.weighted(step) for step in adapter.input_steps(given)]
        with self.paused():
            layer = self._layer(adapter, node, inputs[0], adapter.potential_before(args, kwargs))
            result = forward(*args, **kwargs)
            output, *states = (each for each in tree_leaves(result) if torch.is_tensor(each))
            hidden = OperationError(
                f"the module uses the synaptic state of {node}; only spikes and membrane "
                "potentials can be read"
            )
            for state in states:
                self.shadows.write(state, self.shadows.fault(hidden))
        for step, outcome in zip(inputs, adapter.steps(output), strict=True):
            self._advance(layer, adapter, step, outcome)
        with self.paused():
            for record in adapter.potentials_after(result):
                self._mark_potentials(layer, record)
        return result

    def _layer(
        self, adapter: Adapter, node: CircuitNode, step: Tensor, potential: Any
    ) -> NeuronLayer:
        """The layer whose potential the call goes on from, or else a new one."""
        if self.shadows.has(potential) and self.shadows.of(potential).any():
            frame = self._frame(potential, node)
            if frame.kind != "membrane" or frame.span != (len(frame.data[0].drives) - 1,) * 2:
                raise OperationError(
                    f"the module changes the membrane potential of {node} between its steps"
                )
            return frame.data[0]
        for layer in self.layers:
            if layer.node is node and len(layer.drives) == self._calls - 1:
                layer.forgets, layer.replay = True, Replay(layer.dynamics)
                return layer
        shape = tuple(step.shape[1:])
        dynamics = adapter.dynamics(step[:1])
        if dynamics is None:
            raise OperationError(
                f"{node} is a kind of neuron that cannot be imported. {_SUPPORTED}"
            )
        fits = getattr(potential, "shape", None) in ((), shape, step.shape)
        if fits or isinstance(potential, float):
            dynamics = replace(dynamics, initial=potential)
        try:
            dynamics = dynamics.spread(shape)
        except ValueError:
            raise LayoutError(f"{node} has parameters that do not fit its input, {shape}") from None
        self.layers.append(
            NeuronLayer(node, shape, dynamics, Replay(dynamics), len(self.layers) + 1)
        )
        return self.layers[-1]

    def _advance(self, layer: NeuronLayer, adapter: Adapter, step: Tensor, output: Tensor) -> None:
        time = len(layer.drives)
        is_first = time == 0 or layer.forgets
        feedback = adapter.feedback(torch.zeros_like(output) if is_first else layer.last_output)
        with self.paused():
            frame, drive = self._frame(step, layer.node), step[0]
            if feedback is not None and not (is_first and adapter.feedback_starts_late):
                back, drive = self._frame(feedback, layer.node), drive + feedback[0]
                if adapter.feedback_starts_late:
                    back = Frame("late", back.shape, (back,))
                frame = Frame("add", frame.shape, (frame, back), place=layer.node)
            if frame.span and frame.span[1] > time:
                raise LayoutError(f"{layer.node} takes several steps at once, or loses its state")
            if not layer.replay.step(*(per_neuron(x, layer.shape) for x in (drive, output[0]))):
                raise _departure(layer)
            layer.drives.append(frame)
            self.shadows.write_first_sample(output, layer.frame(time, membrane=False))
        # The module may change its output in place.
        layer.last_output = output.clone()

    def _mark_potentials(self, layer: NeuronLayer, record: Sequence[Tensor]) -> None:
        if not layer.replay.has_potential(per_neuron(record[-1], layer.shape)):
            raise _departure(layer)
        for time, potential in enumerate(record, len(layer.drives) - len(record)):
            self.shadows.write_first_sample(potential, layer.frame(time, membrane=True))

    def _frame(self, step: Tensor, node: CircuitNode) -> Frame:
        ids = self.shadows.of(step).numpy()
        self.shadows.check(ids)
        if ids[1:].max(initial=0) > 0:
            raise LayoutError(f"{node} takes one sample's values for several samples")
        return self.shadows.gather(ids[0].astype(np.int64), step[0], step.shape[1:], node)


def _departure(layer: NeuronLayer) -> OperationError:
    return OperationError(
        f"{layer.node} did not behave as an integrate-and-fire neuron with its settings would: "
        f"it may be adaptive, nonlinear, noisy or quantised. {_SUPPORTED}"
    )
