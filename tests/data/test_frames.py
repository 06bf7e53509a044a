"""One frame takes a short cut to the integers that a batch gets."""

import numpy as np
import pytest

from pynq_snn import DataError, Input, SnnWarning
from pynq_snn.data import fit
from pynq_snn.data.values import as_frame

_MAP = Input((3, 4, 5), kind="real", full_scale=4095, gain=[100.0, 300.5, 7.0], offset=2000.0)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("shape", [(3, 4, 5), (4, 5, 3), (60,)])
def test_a_real_frame_gets_the_integers_of_a_batch(shape, dtype):
    frames = np.random.RandomState(0).randn(2, *shape).astype(dtype)
    alone, batch = as_frame(frames[1], _MAP), fit(frames, _MAP, series=False)
    assert alone.dtype == batch.dtype and alone.flags.c_contiguous
    np.testing.assert_array_equal(alone, batch[1:])


@pytest.mark.parametrize("value", [-30, 30])
def test_a_real_frame_is_not_clipped_in_silence(value):
    with pytest.warns(SnnWarning, match="clipped"):
        fit(np.full(_MAP.shape, value, np.float32), _MAP, series=False)


def test_a_real_frame_with_nan_is_refused():
    with pytest.raises(DataError, match="NaN"):
        fit(np.full(_MAP.shape, np.nan), _MAP, series=False)
