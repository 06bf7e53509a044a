"""Which skips CI allows: only those for want of data that the machine was never given.

That is all the data when PYNQ_SNN_DATA is unset, or else the files in the folder's not-fetched.txt.
Outside CI, a test also skips if it fails for want of a compiler that is not installed.
"""

import os
import shutil
import traceback
from pathlib import Path

import pytest

_REASON = "needs test data"
_CATEGORY = "without data"
# How the package and its scripts say that they lack a program.
_COMPLAINTS = {"needs a C++ compiler": ["c++"], "need clang and opt": ["clang", "opt"]}


def _folder():
    name = os.environ.get("PYNQ_SNN_DATA")
    return Path(name).resolve() if name else None


def pytest_configure():
    if (folder := _folder()) and not folder.is_dir():
        raise pytest.UsageError(f"PYNQ_SNN_DATA names {folder}, which is not a folder")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real models and data sets."""
    return _folder() or pytest.skip(f"{_REASON}: set PYNQ_SNN_DATA to its folder")


def _absent_program_behind(said):
    named = (name for words, names in _COMPLAINTS.items() if words in said for name in names)
    return next((f"needs the program {name}" for name in named if not shutil.which(name)), None)


def _unfetched_file_behind(said):
    folder = _folder()
    if not folder or not (listing := folder / "not-fetched.txt").exists():
        return None
    absent = (name for name in listing.read_text().split() if not (folder / name).exists())
    named = (name for name in absent if str(folder / name) in said)
    return next((f"{_REASON}: {name} was not fetched" for name in named), None)


def _lacks_data(report):
    return report.skipped and _REASON in str(report.longrepr)


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true" and not _lacks_data(report):
        report.outcome = "failed"
        report.longrepr = f"CI allows no such skip: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    report = yield
    if report.failed and call.excinfo:
        said = "".join(traceback.format_exception(call.excinfo.value))
        if reason := _unfetched_file_behind(said) or _absent_program_behind(said):
            report.outcome, report.longrepr = "skipped", (report.location[0], 0, reason)
    return _fail_a_skip_in_ci(report)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(tryfirst=True)
def pytest_report_teststatus(report):
    # A category of their own keeps them from burying the other skips.
    return (_CATEGORY, "s", "SKIPPED") if _lacks_data(report) else None


def pytest_terminal_summary(terminalreporter):
    if not (reports := terminalreporter.stats.get(_CATEGORY)):
        return
    files = sorted({report.location[0] for report in reports})
    terminalreporter.section(f"{len(reports)} tests skipped for want of data", yellow=True)
    terminalreporter.line(f"In {', '.join(files)}")
    if folder := _folder():
        terminalreporter.line(f"They read files that {folder / 'not-fetched.txt'} lists.")
    else:
        terminalreporter.line(
            "To run them: `python -m scripts.fetch_data FOLDER`, then set PYNQ_SNN_DATA to FOLDER."
        )
