"""Which skips CI allows: only those for want of data that the machine was never given.

That is all the data when PYNQ_SNN_DATA is unset, or else the files in the folder's not-fetched.txt.
"""

import os
import traceback
from pathlib import Path

import pytest

_REASON = "needs test data"
_CATEGORY = "without data"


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


def _unfetched_file_behind(error):
    folder = _folder()
    if not folder or not (listing := folder / "not-fetched.txt").exists():
        return None
    said = "".join(traceback.format_exception(error))
    absent = (name for name in listing.read_text().split() if not (folder / name).exists())
    return next((name for name in absent if str(folder / name) in said), None)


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
    if report.failed and call.excinfo and (name := _unfetched_file_behind(call.excinfo.value)):
        report.outcome = "skipped"
        report.longrepr = (report.location[0], 0, f"{_REASON}: {name} was not fetched")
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
