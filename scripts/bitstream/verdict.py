"""What the judge of a stage concludes: a verdict, or a failure that names what to try."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from scripts.bitstream.tools import BuildError


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """A stage's result can be used."""

    facts: Sequence[str] = ()
    warnings: Sequence[str] = ()
    # Speed that the build accepted to lose. None of it changes a result.
    given_up: Sequence[str] = ()
    # The loops that missed their initiation interval, with the interval reached.
    intervals: Mapping[str, int] = field(default_factory=dict)
    # A bound on how many times more cycles than modelled the kernel may take.
    slowdown: int = 1
    # A slower clock than the one that was asked for.
    clock_divisor: int | None = None

    @property
    def lines(self) -> list[str]:
        return [
            *self.facts,
            *(f"warning: {line}" for line in self.warnings),
            *(f"given up: {line}" for line in self.given_up),
        ]


class StageFailure(BuildError):
    """A tool failed, or its result cannot be used. `log` is all that the tool printed."""

    def __init__(
        self, what: str, details: Sequence[str], remedies: Sequence[str], log: str = ""
    ) -> None:
        lines = [what, *(f"    {line}" for line in details), "Try:"]
        super().__init__("\n".join([*lines, *(f"  - {remedy}" for remedy in remedies)]))
        self.log = log


def usage_lines(resources: Mapping[str, tuple[float, float]]) -> list[str]:
    return [
        f"{name}: {used:,g} of {available:,g} ({used / available:.0%})"
        for name, (used, available) in resources.items()
    ]
