"""Warns of settings under which a network's scores mean nothing."""

from pynq_snn.errors import warn
from pynq_snn.network import Graph, Model, Population, Settings

_RATE_CODES = ("regular", "bernoulli", "direct")


def check_timing(network: Model, settings: Settings) -> None:
    """A network's saved settings say how it was built. Given spikes may follow any code."""
    graph, built = network.graph, network.settings
    if not isinstance(graph, Graph):
        return
    problem = _wrong_code(built, settings) or _needs_whole_input(graph, built, settings)
    if problem := problem or _wrong_steps(graph, built, settings.steps):
        warn(problem)


def _wrong_code(built: Settings, settings: Settings) -> str | None:
    if built.encoding in _RATE_CODES and settings.encoding == "latency":
        return (
            "this network was built for rate coding, so its scores under the latency encoding mean "
            f"nothing; keep its own {built.encoding} encoding, or convert it with --coding ttfs"
        )
    if built.encoding == "latency" and settings.encoding in _RATE_CODES:
        return (
            f"this network was built for spike times, so its scores under the {settings.encoding} "
            "encoding mean nothing; keep its own latency encoding"
        )
    return None


def _needs_whole_input(graph: Graph, built: Settings, settings: Settings) -> str | None:
    if built.encoding != "direct" or settings.encoding not in ("regular", "bernoulli"):
        return None
    first = graph.populations[0]
    if isinstance(first, Population) and first.fires and not first.potential_decay.any():
        return (
            "this network's neurons keep no potential between steps, so they cannot add up the "
            f"spikes of the {settings.encoding} encoding; keep its own direct encoding"
        )
    return None


def _wrong_steps(graph: Graph, built: Settings, steps: int | None) -> str | None:
    """Rate coding tolerates any number of steps. Spike times and windowed layers do not."""
    if not (steps and built.steps) or steps == built.steps:
        return None
    fix = f"run the network's own {built.steps} steps, or convert it again with other steps"
    output = graph.output
    if isinstance(output, Population) and steps < min(built.steps, output.opens + output.fires):
        return f"{steps} steps end before the output's window, so the scores are incomplete; {fix}"
    # Without a window of its own, latency input stretches with the run.
    if built.encoding == "latency" and graph.input.latency_window:
        return f"this network's timing is fixed, so scores after {steps} steps may be wrong; {fix}"
    return None
