"""The Python interface explains itself: signatures, misspellings and messages."""

import dataclasses
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import pynq_snn
from pynq_snn import Network, Settings, SettingsError
from pynq_snn.cli.main import COMMANDS, build_parser, main
from pynq_snn.errors import command_line, for_caller
from pynq_snn.runtime.backends import Placement
from tests.support import write_example_files

PACKAGE = Path(pynq_snn.__file__).parent
IMAGES, LABELS = (part[:40] for part in pynq_snn.mnist_sample())


def keywords(*functions):
    return {name for function in functions for name in inspect.signature(function).parameters}


def actions(command):
    return build_parser()._subparsers._group_actions[0].choices[command]._actions


@pytest.mark.parametrize("function", [Network.run, Network.runner, pynq_snn.Runner.__init__])
def test_every_setting_is_in_the_signature_and_documented(function):
    for field in dataclasses.fields(Settings) + dataclasses.fields(Placement):
        assert field.name in keywords(function)
        assert f"    {field.name}: " in function.__doc__


@pytest.mark.parametrize("method", ["run", "runner", "stream", "with_settings"])
def test_the_defaults_in_a_signature_are_those_of_a_plain_call(method):
    network = pynq_snn.load("mnist-demo")
    function, arguments = getattr(network, method), [IMAGES] * (method == "run")
    bound = inspect.signature(function).bind(*arguments)
    bound.apply_defaults()
    given, plain = function(*bound.args, **bound.kwargs), function(*arguments)
    member = "digest" if method == "run" else "settings"
    assert getattr(given, member) == getattr(plain, member)


@pytest.mark.parametrize("method", ["runner", "stream"])
@pytest.mark.parametrize(("wrong", "right"), [("backnd", "backend"), ("Seeds", "seed")])
def test_a_misspelt_option_names_the_nearest(method, wrong, right):
    with pytest.raises(SettingsError, match=f"'{wrong}'; did you mean '{right}'"):
        getattr(pynq_snn.load("mnist-demo"), method)(**{wrong: 1})


def test_every_flag_of_run_is_a_keyword():
    flags = {action.dest for action in actions("run") if action.option_strings}
    known = keywords(Network.run, pynq_snn.read_dataset)
    assert flags - known == {"help", "json", "output", "accesses"}


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("pass it with --pixel-max", "pass it with pixel_max="),
        ("needs --encoding spikes.", 'needs encoding="spikes".'),
        ("--channels says otherwise", "channels= says otherwise"),
        ("--header yes or --header no", "header=True or header=False"),
        ("--reset zero-immediate --dt 1e-05", 'reset="zero-immediate", dt=1e-05'),
        ("--v-min=-inf removes it", 'v_min=float("-inf") removes it'),
        ("(--classes 1,2,...)", "(classes=[1,2,...])"),
        ("pass --model-output 'a/b', and", "pass model_output='a/b', and"),
        ("Pass --resize to scale it", "Pass resize=True to scale it"),
        ("cannot read 'a--b' or '--c'", "cannot read 'a--b' or '--c'"),
        ("python -m tool --output x", "python -m tool --output x"),
        ("`pynq-snn doctor --json`, or --seed 2", "`pynq-snn doctor --json`, or seed=2"),
    ],
)
def test_a_message_names_keywords_in_python_and_flags_on_the_command_line(flags, words):
    assert str(SettingsError(flags)) == for_caller(words) == words
    with command_line():
        assert str(SettingsError(flags)) == flags


def test_every_choice_that_a_message_gives_is_spelt_as_a_value():
    source = "\n".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    given = set(re.findall(r"(--[a-z-]+) ([a-z][a-z-]*)", source))
    choices = {
        (flag, choice)
        for command in COMMANDS
        for action in actions(command)
        for flag in action.option_strings
        for choice in action.choices or ()
    }
    assert ("--encoding", "spikes") in given & choices
    for flag, choice in given & choices:
        assert " " not in for_caller(f"{flag} {choice}"), "add the word to errors._VALUES"


def test_one_fault_reads_both_ways(tmp_path, capsys):
    np.save(tmp_path / "two.npy", np.eye(28))
    with pytest.raises(pynq_snn.DataError, match="pixel_max=1 or pixel_max=255"):
        pynq_snn.read_dataset(tmp_path / "two.npy", pynq_snn.load("mnist-demo"))
    assert main(["run", "mnist-demo", str(tmp_path / "two.npy")]) == 1
    assert "--pixel-max 1 or --pixel-max 255" in capsys.readouterr().err


def test_a_dataset_goes_straight_into_run_tune_and_sweep(tmp_path):
    write_example_files(tmp_path)
    network = pynq_snn.load("mnist-demo")
    dataset = pynq_snn.read_dataset(
        tmp_path / "images.npy", network, labels=tmp_path / "labels.npy", limit=40
    )
    result = network.run(dataset)
    assert result.digest == network.run(IMAGES).digest
    assert result.accuracy(dataset) == result.accuracy(LABELS) > 0.9
    (row,) = pynq_snn.sweep(network, dataset, grid={"seed": [0]})
    assert (row["digest"], row["accuracy"]) == (result.digest, result.accuracy(LABELS))
    assert pynq_snn.tune(network, dataset).reference.accuracy == result.accuracy(LABELS)
    with pytest.raises(pynq_snn.DataError, match="no labels"):
        result.accuracy(dataclasses.replace(dataset, labels=None))
