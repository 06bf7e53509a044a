"""What the parameters of every kernel share: a board, a clock, checked options and presets."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from pynq_snn.common.fields import Fields
from pynq_snn.errors import FileError, SettingsError
from pynq_snn.fpga.boards import DEFAULT_BOARD, load_board
from pynq_snn.fpga.design import Design

# The least value, the greatest, and what it must be a multiple of. None asks for a power of two.
Ranges = Mapping[str, tuple[int, int, int | None]]

_Self = TypeVar("_Self", bound="KernelOptions")


@dataclass(frozen=True, kw_only=True)
class KernelOptions:
    board: str
    # The clock is 1000 MHz over this, so it is also the period in nanoseconds.
    clock_divisor: int

    # The kernel's folder in hls/.
    KERNEL: ClassVar[str]
    RANGES: ClassVar[Ranges]
    MANUAL_PORTS: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        check = Fields(self, "hardware parameters", SettingsError)
        load_board(self.board)
        for name, (low, high, step) in {"clock_divisor": (4, 63, 1), **self.RANGES}.items():
            check.whole(name, low, high)
            value = getattr(self, name)
            if value & (value - 1) if step is None else value % step:
                kind = "a power of two" if step is None else f"a multiple of {step}"
                raise check.fail(f"{name} must be {kind}, not {value}")

    def definitions(self) -> str:
        """The C++ that encodes the kernel's commands."""
        raise NotImplementedError

    @cached_property
    def design(self) -> Design:
        options = self.to_dict()
        board, divisor = load_board(options.pop("board")), options.pop("clock_divisor")
        return Design(
            kernel=self.KERNEL,
            board=board,
            clock_divisor=divisor,
            options=options,
            definitions=self.definitions(),
            manual_ports=self.MANUAL_PORTS,
        )

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def load(cls: type[_Self], name: str | None, preset: str, changes: Mapping[str, int]) -> _Self:
        """One of a board's presets, with some options changed."""
        board = load_board(name or DEFAULT_BOARD)
        options = {**board.preset(cls.KERNEL, preset), "board": board.name}
        try:
            cls.from_dict(options)
        except SettingsError as error:
            raise FileError(f"{board.source}, preset {preset} of {cls.KERNEL}: {error}") from None
        return cls.from_dict({**options, **changes})

    @classmethod
    def from_dict(cls: type[_Self], values: Mapping[str, Any]) -> _Self:
        names = [field.name for field in fields(cls)]
        if wrong := set(values) ^ set(names):
            raise SettingsError(
                f"unknown or missing hardware parameters: {', '.join(sorted(wrong))}; "
                f"they are {', '.join(names)}"
            )
        return cls(**values)
