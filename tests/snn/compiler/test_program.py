import numpy as np
import pytest

from pynq_snn.errors import NetworkError, SettingsError
from pynq_snn.network import Dense, Graph, Identity, Input, Population, Settings
from pynq_snn.snn.compiler import compile_graph


def chain(source=None, **hidden):
    ones = np.ones((2, 2))
    return Graph(
        source or Input(2),
        [
            Population("a", 2, threshold=4, bias=1),
            Population("b", 2, threshold=4, **hidden),
            Population("out", 2, threshold=4, max_count=0),
        ],
        [
            Dense("input", "a", ones),
            Dense("a", "b", ones),
            Identity("a", "b", 1),
            Dense("b", "out", ones),
            Dense("b", "a", 3 * ones, delays=1, psp=None),
        ],
    )


def probabilistic(graph, **settings):
    program = compile_graph(graph, Settings(propagation="psp", **settings))
    return [synapses.index for synapses in program.synapses if synapses.tables]


def test_psp_leaves_out_what_must_stay_deterministic():
    assert probabilistic(chain()) == [0, 1]
    assert probabilistic(chain(), encoding="direct") == [1]
    assert probabilistic(chain(reset="once")) == [0]


def test_direct_input_rescales_only_what_the_input_feeds():
    graph = compile_graph(chain(), Settings(encoding="direct")).graph
    assert [int(p.threshold[0]) for p in graph.populations] == [4 * 255, 4, 4]
    assert [int(p.weights.max()) for p in graph.projections] == [1, 1, 1, 1, 3 * 255]
    assert graph.input.max_count == 255


def test_direct_input_that_cannot_be_rescaled_names_the_remedy():
    with pytest.raises(SettingsError, match='encoding="direct"'):
        compile_graph(chain(Input(2, full_scale=30000)), Settings(encoding="direct"))


def test_signed_input_refuses_a_rate_encoding():
    with pytest.raises(SettingsError, match="signed input"):
        compile_graph(chain(Input(2, signed=True)), Settings())


def test_the_overflow_proof_is_tight():
    def with_bias(bias):
        population = Population("a", 1, threshold=1, bias=bias)
        weights = Dense("input", "a", [[32767, -32767]], bits=16)
        return Graph(Input(2, max_count=32767), [population], [weights])

    room = 2**31 - 1 - 2 * 32767**2
    assert compile_graph(with_bias(-room), Settings()).largest_sum(1) == 2**31 - 1
    with pytest.raises(NetworkError, match="overflows 32 bits"):
        compile_graph(with_bias(-room - 1), Settings())


def test_the_overflow_proof_counts_wmax_under_psp():
    projection = Dense("input", "a", [[100]] + [[1]] * 16)
    graph = Graph(Input(1), [Population("a", 17, threshold=1, bias=[0] * 16 + [5])], [projection])
    assert compile_graph(graph, Settings()).largest_sum(1) == 100
    assert compile_graph(graph, Settings(propagation="psp")).largest_sum(1) == 105
