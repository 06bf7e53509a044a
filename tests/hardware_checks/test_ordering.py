"""Uses of streams that Vitis may swap or join are found, and ordered ones are not."""

import pytest

pytest.importorskip("clang.cindex", reason="needs libclang")

from tests.hardware_checks.toy import loop, problems

pytestmark = pytest.mark.slow

FENCE = "ap_wait();"
STREAMS = {
    "Words first, second;": "Words first, second, orders, counts; "
    "SNN_DEPTH(orders, 2); SNN_DEPTH(counts, 2);",
    "uint32_t words, Words& out) {\nfetch": "uint32_t words, Words& out, Words& orders) {\n"
    f"orders.write(words); {FENCE}\nfetch",
    "words, first);": "words, first, orders);",
    "Words& in, Words& out)": "Words& in, Words& out, Words& orders, Words& counts)",
    "first, second);": "first, second, orders, counts);",
    "(void)results_in;": f"(void)results_in; {FENCE} counts.write(orders.read());",
    "Words& in) {": "Words& in, Words& counts) { counts.read();",
    "words, second);": "words, second, counts);",
}
# The first release's `decode`: it reads its next order in the loop's latch.
DECODE = """
for (uint64_t order = orders.read(); order != 0; order = orders.read()) {
  if (order == 1) { out.write(0); counts.write(words); }
}
"""
MENDED = """
for (bool stop = false; !stop;) {
  const uint64_t order = orders.read();
  stop = order == 0;
  if (order == 1) { out.write(0); ap_wait(); counts.write(words); }
}
"""
SEND = "inline void send(Words& to) { PRAGMA to.write(1); ap_wait(); }"


def findings(check, code, declaration=""):
    return problems(check({**STREAMS, "/*global*/": declaration, "/*twice*/": code}))


def test_the_first_releases_decode_is_named(check):
    found = findings(check, DECODE)
    assert (
        "in twice, nothing orders the write to out (kernel.h:20) before the write to counts"
        in found
    )
    assert "the write to counts (kernel.h:20) before the read of orders" in found
    assert not findings(check, MENDED)


@pytest.mark.parametrize(
    ("declaration", "code", "message"),
    [
        ("", "orders.read(); in.read();", "the read of orders"),
        ("", "counts.write(1); out.write(in.read());", "before the read of in"),
        ("", "counts.write(1);" + loop("out.write(n);"), "before the loop some"),
        ("", loop("in.read();") + "counts.write(1);", "orders the loop some"),
        ("", f"counts.write(1); if (words) {FENCE} out.write(1);", "before the write to out"),
        (SEND.replace("PRAGMA", ""), "send(counts); send(out);", "before the write to out"),
        (
            "inline void both(Words& a, Words& b) { SNN_PRAGMA(HLS PIPELINE II = 1) "
            "a.write(1); b.write(1); }",
            "both(counts, out); orders.read();",
            "orders the call of both",
        ),
        ("", loop(FENCE), "a fence in a pipeline"),
    ],
)
def test_a_missing_order_is_found(check, declaration, code, message):
    assert message in findings(check, code, declaration)


@pytest.mark.parametrize(
    ("declaration", "code"),
    [
        ("", f"orders.read(); {FENCE} in.read();"),
        ("", "out.write(orders.read());"),
        ("", "if (orders.read()) out.write(1);"),
        ("", "if (words) counts.write(1); else out.write(1);"),
        ("", "words = uint32_t(orders.read());" + loop("out.write(n);")),
        ("", "counts.write(1); for (uint32_t n = 0; n < words; ++n) out.write(n);"),
        ("", loop("in.read(); out.write(n);") + "out.write(0);"),
        (SEND.replace("PRAGMA", "SNN_INLINE();"), "send(counts); send(out);"),
    ],
)
def test_a_fence_a_dependence_or_a_sequential_loop_gives_an_order(check, declaration, code):
    assert not findings(check, code, declaration)
