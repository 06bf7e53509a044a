"""Copies of a module, so that the caller's keeps its mode, device and state."""

from __future__ import annotations

import copy
from typing import Any

import torch

_DEEPEST = 4


def copied(module: Any, *, share_parameters: bool = False) -> Any:
    """Like deepcopy, which fails on a state left by training, and on some Sinabs layers."""
    parts = list(module.modules())
    memo: dict[int, Any] = {id(part): object.__new__(type(part)) for part in parts}
    if share_parameters:
        memo |= {id(parameter): parameter for parameter in module.parameters()}
    for part in parts:
        _detach_computed(vars(part), memo, _DEEPEST)
    for part in parts:
        vars(memo[id(part)]).update(copy.deepcopy(vars(part), memo))
    return memo[id(module)]


def _detach_computed(value: Any, memo: dict[int, Any], depth: int) -> None:
    if isinstance(value, torch.Tensor):
        if not value.is_leaf:
            memo[id(value)] = value.detach().clone()
    elif depth and isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _detach_computed(item, memo, depth - 1)
