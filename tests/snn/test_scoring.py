import numpy as np
import pytest

from pynq_snn import Network, load
from pynq_snn.errors import NetworkError
from pynq_snn.network import INPUT, Graph, Identity, Input, Population, Settings

# Without a memory, the read-out's potential is the step's input times its weight.
SERIES = np.array([[[5, 1], [0, 4], [1, 2]]])


def network(score, weight=1):
    out = Population("out", (2,), threshold=1, max_count=0, potential_decay=0, score=score)
    graph = Graph(
        Input((2,), kind="counts", max_count=255), [out], [Identity(INPUT, "out", weight)]
    )
    return Network(graph, Settings(encoding="spikes", steps=None))


@pytest.mark.parametrize("backend", ["reference", "cpu"])
@pytest.mark.parametrize(("score", "scores"), [("last", [1, 2]), ("sum", [6, 7]), ("max", [5, 4])])
def test_scores_of_a_run_a_stream_and_a_saved_file(score, scores, backend, tmp_path):
    network(score).save(tmp_path / "net.snn")
    loaded = load(tmp_path / "net.snn")
    assert loaded.run(SERIES, backend=backend).scores.tolist() == [scores]
    with loaded.stream(backend=backend) as stream:
        for step in np.split(SERIES, 3, axis=1):
            stream.feed(step)
        assert stream.scores.tolist() == [scores]


def test_the_peak_of_negative_potentials_is_negative():
    assert network("max", weight=-1).run(SERIES + 1).scores.tolist() == [[-1, -2]]


def test_a_sum_and_its_margin_may_pass_32_bits():
    series = np.tile([255, 0], (1, 1000, 1))
    result = network("sum", weight=30000).run(series, early_exit=255 * 30000 * 800)
    assert result.scores.tolist() == [[255 * 30000 * 800, 0]] and result.steps.tolist() == [800]


def test_a_population_that_fires_has_no_score_to_choose():
    with pytest.raises(NetworkError, match="only a read-out"):
        Population("out", (2,), threshold=1, score="max")
