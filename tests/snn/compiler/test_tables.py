from fractions import Fraction
from math import floor

import numpy as np
import pytest

from pynq_snn.engine import draws
from pynq_snn.network import Psp
from pynq_snn.network.psp_methods import METHODS
from pynq_snn.snn.compiler.tables import build_tables


def dense_tables(weights, **psp):
    kernel = np.array(weights, dtype=np.int16)[:, None, None, :]
    return build_tables(kernel, 1, Psp(**psp))


def test_worked_example():
    # Cluster 0 has 8, 1, -5; cluster 1 has -4, 0, 2. Bins stand at 1/8, 3/8, 5/8, 7/8 of wmax.
    tables = dense_tables([[8, -4, 1, 0, -5, 2]], clusters=2, bins=4)
    assert tables.wmax.tolist() == [[8, 4]]
    assert tables.levels.tolist() == [[4, 4, 0, 0, 2, 2]]
    assert tables.applied.tolist() == [[8, -4, 8, 0, -8, 4]]
    assert tables.lengths.tolist() == [[3, 2]]
    assert tables.sorted_indices.tolist() == [[0, 4, 2, 1, 5, 3]]
    assert tables.histogram.tolist() == [[[2, 2, 1, 1], [2, 2, 1, 1]]]


def test_clusters_by_sign():
    tables = dense_tables([[8, -4, 1, 0, -5, 2]], clusters="sign", bins=4)
    assert tables.wmax.tolist() == [[8, 5]]
    assert tables.sorted_indices.tolist() == [[0, 5, 2, 4, 1, 3]]


def test_a_grouped_kernel_clusters_by_the_target_channel_in_the_whole_layer():
    tables = build_tables(np.ones((2, 1, 2, 3), dtype=np.int16), 2, Psp(clusters=2))
    assert tables.cluster_of.tolist() == [[0, 1, 0, 0, 1, 0], [1, 0, 1, 1, 0, 1]]


def termination_point(method, magnitudes, r):
    """The table of docs/semantics.md, for one sorted list."""
    n, wmax, half = len(magnitudes), magnitudes[0], Fraction(1, 2)
    if method == "random-index":
        return floor((1 - r) * n + half)
    if method == "weight-transform":
        return floor(Fraction(n * magnitudes[floor(r * n)], wmax) + half)
    if method == "piecewise-linear":
        knots = [sum(m >= Fraction(j, 5) * wmax for m in magnitudes) for j in range(6)]
        j = floor(5 * r)
        return floor(knots[j] + (5 * r - j) * (knots[j + 1] - knots[j]) + half)
    return sum(m > r * wmax for m in magnitudes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bins", [1, 5, 32])
def test_lists_and_levels_follow_the_definition(method, bins):
    rng = np.random.RandomState(bins)
    weights = np.rint(rng.normal(0, 6, (5, 41)))
    weights[0], weights[1, ::3] = 0, 0
    tables = dense_tables(weights, clusters=3, bins=bins, method=method)
    for row, of_row in enumerate(weights.astype(int)):
        start = 0
        for cluster in range(3):
            members = [k for k in range(cluster, 41, 3) if of_row[k]]
            members.sort(key=lambda k: -abs(of_row[k]))
            assert tables.sorted_indices[row, start : start + len(members)].tolist() == members
            start += len(members)
            magnitudes = [abs(int(of_row[k])) for k in members]
            for b in range(bins):
                r = Fraction(2 * b + 1, 2 * bins)
                end = termination_point(method, magnitudes, r) if members else 0
                sent = {k for k in range(cluster, 41, 3) if b < tables.levels[row, k]}
                assert sent == set(members[:end])
                assert tables.histogram[row, cluster, b] == end


def plain_mix(x):
    x ^= x >> 16
    x = x * 0x7FEB352D % 2**32
    x ^= x >> 15
    x = x * 0x846CA68B % 2**32
    return x ^ x >> 16


@pytest.mark.parametrize("stream", [0, 7, draws.INPUT_STREAM])
def test_draws_follow_the_definition(stream):
    seed, sample, source, ordinal, cluster = 2**32 - 1, 2**32 - 1, 1234, 99, 5
    key = plain_mix(plain_mix((seed + 0x9E3779B9) % 2**32) ^ sample)
    key = plain_mix((key + (stream + 1) * 0x9E3779B9) % 2**32)
    u = (plain_mix(key ^ source) + ordinal * 0x9E3779B9 + cluster * 0x6A09E667) % 2**32
    keys = draws.stream_keys(draws.sample_keys(seed, sample, 1), stream)
    assert draws.draw(keys, source, ordinal, cluster, independent=False).tolist() == [u]
    assert draws.draw(keys, source, ordinal, cluster, independent=True).tolist() == [plain_mix(u)]


def test_low_discrepancy_draws_sweep_the_bins_more_evenly_than_independent_ones():
    keys = draws.stream_keys(draws.sample_keys(0, 0, 1), 0)

    def spread(independent):
        u = draws.draw(keys, 3, np.arange(3200), 0, independent=independent)
        return np.ptp(np.bincount(draws.pick(u, 32)))

    assert spread(False) <= 4 < 20 <= spread(True)
