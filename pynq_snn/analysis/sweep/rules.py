"""Users' PSP rules in a sweep. A row knows one by the levels that it gives, not by its name."""

import hashlib
from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pynq_snn.analysis.sweep.coarsen import coarsened
from pynq_snn.network import Model, Settings
from pynq_snn.network.psp import StoredRule, method_name
from pynq_snn.network.psp_methods import METHODS, Rule
from pynq_snn.snn.compiler.stored_rules import has_own_rule, with_stored_rules

_CHECKSUM_DIGITS = 16
# Each holds a level for every weight.
_NETWORKS_KEPT = 8


class _NamedRule:
    def __init__(self, rule: Rule, name: str) -> None:
        self._rule, self.__name__ = rule, name

    def __call__(self, magnitudes: np.ndarray, bins: int) -> ArrayLike:
        return self._rule(magnitudes, bins)


def named_apart(methods: list[Any]) -> list[Any]:
    """Each method once, with functions of one name numbered, as in "rule#2"."""
    seen, named = Counter(list(METHODS)), []
    for method in {id(method): method for method in methods}.values():
        if callable(method):
            name = method_name(method)
            seen[name] += 1
            method = _NamedRule(method, f"{name}#{seen[name]}" if seen[name] > 1 else name)
        named.append(method)
    return named


@dataclass(frozen=True)
class Variant:
    """A network to run. It holds no function, so any worker can be sent it."""

    network: Model
    # What is left for the worker to do to the weights.
    bits: int | None
    prune: float

    def build(self) -> Model:
        return coarsened(self.network, self.bits, self.prune)


class Variants:
    """One network under each point's settings."""

    def __init__(self, network: Model) -> None:
        self._network = replace(network, notes={})
        own = replace(network.settings, method=None)
        self._without_functions = with_stored_rules(replace(self._network, settings=own))
        self._with_levels = lru_cache(_NETWORKS_KEPT)(self._apply_rules)
        self._checksum = lru_cache(None)(self._checksum_of)

    def variant(self, settings: Settings, bits: int | None, prune: float) -> Variant:
        if not self._applies_rules(settings):
            return Variant(replace(self._without_functions, settings=settings), bits, prune)
        network = self._with_levels(_for_levels(settings), bits, prune)
        settings = replace(settings, method=network.settings.method)
        return Variant(replace(network, settings=settings), None, 0.0)

    def checksum(self, settings: Settings, bits: int | None, prune: float) -> str | None:
        """Of the levels that users' rules give, if any are used."""
        if not self._applies_rules(settings):
            return None
        return self._checksum(_for_levels(settings), bits, prune)

    def _applies_rules(self, settings: Settings) -> bool:
        if settings.propagation == "det" or isinstance(settings.method, str):
            return False
        return has_own_rule(replace(self._network, settings=settings))

    def _apply_rules(self, settings: Settings, bits: int | None, prune: float) -> Model:
        return with_stored_rules(replace(coarsened(self._network, bits, prune), settings=settings))

    def _checksum_of(self, settings: Settings, bits: int | None, prune: float) -> str:
        checksum = hashlib.sha256()
        graph = self._with_levels(settings, bits, prune).graph
        for projection in getattr(graph, "projections", ()):
            psp = getattr(projection, "psp", None)
            if psp and isinstance(psp.method, StoredRule):
                checksum.update(psp.method.levels.astype("<i2").tobytes())
        return checksum.hexdigest()[:_CHECKSUM_DIGITS]


def _for_levels(settings: Settings) -> Settings:
    """Without what cannot change a level, so that points share the work."""
    return replace(settings, steps=1, seed=0, early_exit=None, min_steps=1, draws=None)
