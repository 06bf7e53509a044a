"""Recurrences that miss the clock are found, among them the four of the first release."""

import pytest

pytest.importorskip("clang.cindex", reason="needs libclang")

from pynq_snn.errors import SettingsError
from pynq_snn.fpga.boards import board_names, load_board
from scripts.hardware_checks.delays import Delays
from tests.hardware_checks.toy import loop, problems

pytestmark = pytest.mark.slow

FIRST_RELEASE = {
    "decode_events": """
        uint32_t taken = 0; uint8_t pending = 0;
        decode_events: while (taken < words || pending) {
          SNN_PIPELINE(1);
          if (!pending) {
            const uint64_t word = in.read();
            for (int n = 0; n < 4; ++n) pending |= uint8_t((uint16_t(word >> 16 * n) != 0) << n);
            ++taken;
          }
          pending = uint8_t(pending & (pending - 1));
          out.write(pending);
        }""",
    "send_head_words": """
        uint8_t index = 0, turn = 0;
        send_head_words: for (bool done = false; !done;) {
          SNN_PIPELINE(1);
          const bool in_turn = words >> 31 && index == 0;
          turn = in_turn && uint8_t(turn + 1) < uint8_t(words) ? uint8_t(turn + 1) : 0;
          if (turn == 0) index = uint8_t(index + 1) < uint8_t(words >> 8) ? uint8_t(index + 1) : 0;
          done = turn == 0 && index == 0 && in.read() >> 63;
        }""",
    "walk_blocks": """
        uint16_t columns = 0;
        walk_blocks: for (uint32_t n = 0; n < words; ++n) {
          SNN_PIPELINE(1);
          columns = columns > 1 ? uint16_t(columns - 1) : uint16_t(in.read());
        }""",
    "collect_unit_events": """
        collect_unit_events: for (uint8_t unit = 0; unit < uint8_t(words);) {
          SNN_PIPELINE(1);
          const uint64_t answer = unit == 0 ? in.read() : 0;
          if (answer >> 63) ++unit; else out.write(answer);
        }""",
}
# A read decides the next, through a flag in its word.
FLAGGED = "until: for (bool last = false; !last;) { SNN_PIPELINE(1); last = in.read() >> 63; }"
# The same, through a comparison of 8 bits.
COMPARED = FLAGGED.replace("in.read() >> 63", "uint8_t(in.read()) > 4")


def recurrence(result, label):
    return next(timing.recurrence for _, _, timing in result.loops if timing.label == label)


@pytest.mark.parametrize("label", FIRST_RELEASE)
def test_the_first_releases_loops_miss_the_clock(check, label):
    assert f"{label} needs" in problems(check({"/*twice*/": FIRST_RELEASE[label]}))


@pytest.mark.parametrize(
    ("code", "board", "divisor", "nanoseconds", "passes"),
    [
        (FLAGGED, "pynq-z2", 10, 3.63 + 1.58, True),
        (COMPARED, "pynq-z2", 10, 3.63 + 1.55 + 1.58, True),
        (COMPARED, "pynq-z2", 9, 3.63 + 1.55 + 1.58, False),
        (FLAGGED, "zc706", 7, 3.40 + 1.29, True),
        (COMPARED, "zc706", 7, 3.40 + 1.51 + 1.29, False),
    ],
)
def test_delays_add_up_for_the_part(check, code, board, divisor, nanoseconds, passes):
    result = check({"/*twice*/": code}, board=board, clock_divisor=divisor)
    assert recurrence(result, "until") == pytest.approx(nanoseconds, abs=0.01)
    assert passes == (not result.findings)


def test_a_recurrence_over_two_iterations_has_two_periods(check):
    step = "const uint32_t next = (a + n) * words; a = b; b = next; out.write(next);"
    result = check({"/*twice*/": "uint32_t a = 0, b = 0;" + loop(step)})
    assert recurrence(result, "some") == pytest.approx((2.55 + 5.66 + 2 * 1.58) / 2)


@pytest.mark.parametrize(
    ("dependence", "passes"),
    [(None, False), ("dependent = true distance = 3", True), ("dependent = false", True)],
)
def test_a_ram_that_is_read_and_written_needs_a_pragma(check, dependence, passes):
    pragma = f"SNN_PRAGMA(HLS DEPENDENCE variable = ram type = inter {dependence})"
    body = f"{pragma if dependence else ''} out.write(ram[in.read() % 512] += n);"
    result = check({"/*twice*/": "static uint32_t ram[512];" + loop(body)})
    assert ("block ram (ram)" not in problems(result)) == passes == (not result.findings)


def test_a_recurrence_through_a_partitioned_array_is_found(check):
    array = "uint32_t sums[4] = {}; SNN_PRAGMA(HLS ARRAY_PARTITION variable = sums type = complete)"
    added, multiplied = (
        problems(check({"/*twice*/": array + loop(f"out.write(sums[n % 4] {symbol}= words);")}))
        for symbol in "+*"
    )
    assert not added and "register (sums)" in multiplied


def test_a_word_that_waits_for_long_logic_takes_a_delay_line(check):
    hashed = "const uint64_t word = in.read(); uint32_t x = uint32_t(word); x *= x; x *= x;"
    short, long = (
        check({"/*twice*/": loop(f"{hashed} out.write({kept} | x);")})
        for kept in ("0", "word >> 32 << 32")
    )
    lines = [sum(timing.delay_line_luts for _, _, timing in r.loops) for r in (short, long)]
    assert lines[1] - lines[0] == 32
    counted = [cost.usage.luts for cost in long.costs[-len(long.loops) :]]
    assert sum(counted) == lines[1] and long.total.luts > short.total.luts


def test_every_board_has_delays():
    for board in board_names():
        delays = Delays(load_board(board).part)
        assert 0 < delays.of("shift", 8) < delays.of("shift", 64)
    with pytest.raises(SettingsError, match=r"no operator delays for xc9.*delays\.json"):
        Delays("xc9")
