"""Running a .tflite file in LiteRT.

LiteRT trusts its file, and a damaged one can crash it. So it gets a process of its own, which runs
this module as a script and imports nothing of the package.
"""

import io
import sys
from typing import Any

import numpy as np


def interpreted(content: bytes, position: int, inputs: Any) -> Any:
    """The tensor at a position for each input, both in real units."""
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    interpreter = Interpreter(
        model_content=content,
        num_threads=1,
        experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
        experimental_preserve_all_tensors=True,
    )
    source = interpreter.get_input_details()[0]
    interpreter.resize_tensor_input(source["index"], inputs.shape[1:])
    interpreter.allocate_tensors()
    scale, zero = source["quantization"]
    if scale and np.issubdtype(source["dtype"], np.integer):
        bounds = np.iinfo(source["dtype"])
        inputs = np.clip(np.rint(inputs / scale) + zero, bounds.min, bounds.max)
    results = []
    for values in inputs:
        interpreter.set_tensor(source["index"], values.astype(source["dtype"]))
        interpreter.invoke()
        results.append(interpreter.get_tensor(position))
    [target] = (x for x in interpreter.get_tensor_details() if x["index"] == position)
    scale, zero = target["quantization"]
    found = np.array(results, np.float64)
    return (found - zero) * scale if scale and results[0].dtype.kind != "f" else found


if __name__ == "__main__":
    answer = io.BytesIO()
    request = np.load(io.BytesIO(sys.stdin.buffer.read()))
    model, position = request["model"].tobytes(), int(request["position"])
    np.save(answer, interpreted(model, position, request["inputs"]))
    sys.stdout.buffer.write(answer.getvalue())
