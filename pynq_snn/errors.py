"""The package's exceptions. Each message names a cause and its fix.

Messages spell options as flags, such as `--encoding spikes`. A Python caller reads them as
keywords, such as `encoding="spikes"`.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class SnnError(Exception):
    """The base of every error that the package raises on purpose."""

    def __str__(self) -> str:
        return for_caller(super().__str__())


class NetworkError(SnnError, ValueError):
    """A network breaks a rule of the model, or a limit."""


class SettingsError(SnnError, ValueError):
    """An option is out of range, or does not suit the network."""


class DataError(SnnError, ValueError):
    """Samples or labels cannot be read, or do not suit the network."""


class ConversionError(SnnError, ValueError):
    """Another tool's model cannot be imported, converted or exported."""


class FileError(SnnError):
    """A file cannot be opened or written, or is not a whole .snn file."""


class BackendError(SnnError, RuntimeError):
    """A backend is unavailable, cannot hold the network, or failed."""


class HardwareError(BackendError):
    """The board, real or emulated, stalled or gave a wrong answer."""


class MissingExtraError(SnnError, ImportError):
    """An optional dependency is not installed."""


class SnnWarning(UserWarning):
    """Something was assumed, repaired or clipped, and the work went on."""


def warn(message: str) -> None:
    warnings.warn(for_caller(message), SnnWarning, stacklevel=3)


# The words that flags take as values. Any other word after a flag belongs to the sentence.
_VALUES = (
    "spikes direct regular bernoulli latency det psp rate ttfs windowed paper first last none "
    "point comma black white pixels real subtract value zero emulator fpga cpu sum max sign "
    "auto classification regression nir snntorch sinabs spikingjelly norse rockpool"
)
_FLAG = re.compile(
    # A shell command keeps its flags, up to its closing backtick or the end of the line.
    r"(?:python -m|pynq-snn|pip install) [^`\n]*"
    r"|(?<![^\s(`])--(?P<name>[a-z][a-z0-9-]*)(?:[ =](?:"
    rf"(?P<word>(?:{'|'.join(_VALUES.split())})(?:-[a-z]+)*)"
    r"|(?P<literal>yes|no|off|-inf|'[^']*'|[A-Z]{2,}|-?[\d.]*\d(?:e[-+]?\d+)?(?P<list>,[\d.,]*\.{3})?)"
    r")(?![\w-]))?(?P<next>(?= --))?"
)
_LITERALS = {"yes": "True", "no": "False", "off": "None", "-inf": 'float("-inf")'}
_SWITCHES = {
    "accesses": "count_accesses=True",
    "grey": "grey=True",
    "report": "report()",
    "resize": "resize=True",
    "time_first": "time_first=True",
}
_on_command_line = False


@contextmanager
def command_line() -> Iterator[None]:
    """Messages keep their flags meanwhile, on every thread."""
    global _on_command_line
    before, _on_command_line = _on_command_line, True
    try:
        yield
    finally:
        _on_command_line = before


def is_on_command_line() -> bool:
    return _on_command_line


def for_caller(message: str) -> str:
    """The message, with its options spelt as the caller would write them."""
    return message if _on_command_line else _FLAG.sub(_as_keyword, message)


def _as_keyword(flag: re.Match[str]) -> str:
    if not flag["name"]:
        return flag[0]
    keyword = flag["name"].replace("-", "_")
    value = f'"{flag["word"]}"' if flag["word"] else _LITERALS.get(flag["literal"], flag["literal"])
    if value is None:
        return _SWITCHES.get(keyword, f"{keyword}=")
    value = f"[{value}]" if flag["list"] else value
    return f"{keyword}={value}" + ("" if flag["next"] is None else ",")
