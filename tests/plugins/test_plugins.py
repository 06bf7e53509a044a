"""The suite's own rules, each tried on a small suite that breaks it."""

import pytest

from tests.plugins import idling, skips

pytestmark = pytest.mark.slow

READS_DATA = "def test_data(data_dir): (data_dir / 'model.nir').read_bytes()"


@pytest.fixture
def suite(pytester, monkeypatch):
    def suite(text, **variables):
        for name in ("CI", "PYNQ_SNN_DATA"):
            monkeypatch.delenv(name, raising=False)
        for name, value in {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": 1, **variables}.items():
            monkeypatch.setenv(name, str(value))
        pytester.makeini("[pytest]\nmarkers = downloads")
        pytester.makepyfile(f"import pytest, time\n{text}")
        return pytester.runpytest_inprocess(plugins=[idling, skips])

    return suite


@pytest.mark.parametrize("ci", ["true", ""])
def test_without_the_data_its_tests_skip_and_are_summed_up(suite, ci):
    done = suite(READS_DATA, CI=ci)
    assert done.ret == 0
    done.stdout.fnmatch_lines(["*1 tests skipped for want of data*", "*scripts.fetch_data*"])


@pytest.mark.parametrize(
    "text", ["def test(): pytest.skip('needs a tool')", "pytest.importorskip('absent')"]
)
def test_any_other_skip_fails_in_ci_with_the_data_or_without(suite, tmp_path, text):
    for data in ("", tmp_path):
        done = suite(text, CI="true", PYNQ_SNN_DATA=data)
        assert done.ret != 0 and "CI allows no such skip" in done.stdout.str()
    suite(text).assert_outcomes(skipped=1)


def test_a_missing_file_fails_unless_the_folder_lists_it_as_not_fetched(suite, tmp_path):
    place = {"CI": "true", "PYNQ_SNN_DATA": tmp_path}
    suite(READS_DATA, **place).assert_outcomes(failed=1)
    (tmp_path / "not-fetched.txt").write_text("other.nir\n")
    suite(READS_DATA, **place).assert_outcomes(failed=1)
    (tmp_path / "not-fetched.txt").write_text("other.nir\nmodel.nir\n")
    done = suite(READS_DATA, **place)
    assert done.ret == 0 and "1 tests skipped for want of data" in done.stdout.str()


def test_only_a_compiler_that_is_absent_excuses_a_failure_and_never_in_ci(suite, tmp_path):
    text = "from pynq_snn.fpga.emulator import toolchain\ndef test(): toolchain.find_compiler()"
    place = {"PATH": tmp_path, "CXX": "no-such-compiler"}
    suite(text, **place).assert_outcomes(skipped=1)
    suite(text, **place, CI="true").assert_outcomes(failed=1)
    (tmp_path / "c++").touch(0o755)
    suite(text, **place).assert_outcomes(failed=1)


def test_a_misspelt_data_folder_is_an_error(suite, tmp_path):
    assert suite(READS_DATA, PYNQ_SNN_DATA=tmp_path / "no").ret == pytest.ExitCode.USAGE_ERROR


@pytest.mark.parametrize(
    ("mark", "busy", "load", "passes"),
    [
        ("", 4, 3, False),
        ("", 60, 1, False),
        ("", 60, 3, True),
        ("", 100, 1, True),
        ("@pytest.mark.downloads", 4, 1, True),
    ],
)
def test_a_test_that_waits_out_a_time_limit_fails(suite, monkeypatch, mark, busy, load, passes):
    monkeypatch.setattr(idling, "_processes_per_core", lambda: load)
    monkeypatch.setattr(idling, "_clocks", iter([(0, 0), (300, busy)]).__next__)
    done = suite(f"{mark}\ndef test(): pass")
    monkeypatch.undo()
    assert (done.ret == 0, "sat idle" not in done.stdout.str()) == (passes, passes)


def test_a_sleep_counts_as_idle(suite, monkeypatch):
    monkeypatch.setattr(idling, "GRACE_SECONDS", 0)
    monkeypatch.setattr(idling, "STRETCH", 1)
    monkeypatch.setattr(idling, "_processes_per_core", lambda: 1)
    done = suite("def test(): time.sleep(0.2)")
    monkeypatch.undo()
    assert "sat idle" in done.stdout.str()
