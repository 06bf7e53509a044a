"""A result says where it was made, and a run says what it turned off."""

import warnings

import pytest

from pynq_snn import SnnWarning, load, mnist_sample
from tests.networks import IMAGES, network


def test_a_result_on_a_cpu_names_no_board():
    result = network().run(IMAGES)
    assert result.board is None and "board" not in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize(("asked", "board"), [(None, "zc706"), ("pynq-z2", "pynq-z2")])
def test_a_result_on_the_emulator_names_its_board(asked, board):
    pytest.importorskip("pynq", reason="needs the emulator extra")
    with network().runner(backend="emulator", board=asked) as runner:
        results = runner.run(IMAGES[0]), runner.run(IMAGES)
    for result in results:
        assert result.board == board
        assert board in repr(result) and board in result._repr_html_()


def test_a_fold_says_which_saved_settings_it_turns_off():
    tuned = load("mnist-demo").with_settings(fold=1, propagation="psp", early_exit=2)
    digits = mnist_sample()[0][:2]
    with pytest.warns(SnnWarning, match='PSP and early exit.*propagation="psp", early_exit=2'):
        tuned.run(digits, fold=4)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "fold= turns off")
        tuned.run(digits, fold=4, propagation="psp", early_exit=2)
        tuned.run(digits, fold=4, propagation="det", early_exit=None)
        load("mnist-demo").run(digits, fold=4)
