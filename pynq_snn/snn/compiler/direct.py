"""Direct input for a network that was built for input spikes."""

from dataclasses import replace

from pynq_snn.errors import NetworkError, SettingsError
from pynq_snn.network import Graph, Input
from pynq_snn.snn.compiler.rescaling import from_input, rescaled

_REMEDY = "convert the model with --encoding direct, or run it with another encoding"


def direct_gain(source: Input) -> int:
    """How many times larger direct input's counts are than those the network was built for."""
    if source.max_count >= source.full_scale:
        return 1
    gain, remainder = divmod(source.full_scale, source.max_count)
    if remainder:
        raise SettingsError(
            f"direct input needs a full scale ({source.full_scale}) that is a multiple of the "
            f"input's largest count ({source.max_count}); {_REMEDY}"
        )
    return gain


def for_direct_input(graph: Graph) -> tuple[Graph, int]:
    """The network with finer units where the input feeds it, and how much finer its output's is."""
    gain = direct_gain(graph.input)
    if gain == 1:
        return graph, 1
    direct = from_input(graph)
    fed = {graph.projections[index].target for index in direct}
    try:
        finer = rescaled(graph, fed, gain, but=direct)
    except NetworkError as error:
        raise SettingsError(
            f"direct input needs the first layer scaled by {gain}, which does not fit ({error}); "
            f"{_REMEDY}"
        ) from error
    finer = replace(finer, input=replace(graph.input, max_count=graph.input.full_scale))
    return finer, gain if graph.output.name in fed else 1
