"""The log density as a PyTensor operation. Importing this module imports PyTensor."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayesmob.inference.hierarchical.density import log_density
from bayesmob.inference.hierarchical.transport import Transport


class LogDensity(Op):
    """(normal, log scales) → (log density, its gradient in each)."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dscalar(), pt.dvector(), pt.dvector()])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        # A step that overflows gives a density of NaN, which the sampler rejects.
        with np.errstate(all="ignore"):
            results = log_density(self._transport, *inputs)
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = np.asarray(result)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]

    # PyTensor 2's name for the same.
    L_op = pullback
