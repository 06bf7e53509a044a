"""Each check catches a fault that is planted in a small, sound kernel."""

import pytest

pytest.importorskip("clang.cindex", reason="needs libclang")

from pynq_snn.fpga import interface
from tests.hardware_checks.toy import loop, problems

pytestmark = pytest.mark.slow

FIRST = "  fetch(work_in, tables, words, first);\n"
SECOND = "  twice(results_in, words, first, second);\n"


def test_the_sound_kernel_passes(check, header):
    assert not problems(check({}, header))


@pytest.mark.parametrize(
    ("declaration", "statement", "message"),
    [
        ("", "uint32_t* p = new uint32_t; delete p;", "new has no place"),
        ("", "if (!words) throw 1;", "throw"),
        ("", "again: if (--words) goto again;", "goto"),
        ("", "auto f = [] { return 1; }; f();", "lambda"),
        ("", "float x = words;", "x holds float"),
        ("", "words = words * 0.5;", "floating point"),
        ("", "long x = words;", "x holds long"),
        ("", "char x = 0;", "x holds char"),
        ("", "uint32_t x[words];", "x holds"),
        ("", "const uint64_t* x[2] = {};", "pointer in memory"),
        ("", "words = *(const uint32_t*)results_in;", "pointer is cast"),
        ("union U { uint32_t a; uint16_t b; };", "U u;", "union"),
        ("struct S { virtual void f() {} };", "S s; s.f();", "virtual"),
        ("int f(int n) { return n ? f(n - 1) : 0; }", "f(words);", "calls itself"),
        ("template <int k> void f() { double d; }", "f<1>();", "d holds double"),
        ("struct S { uint32_t x = 9; };", "S s; ++s.x;", "default value"),
        ("struct S { S() {} };", "S s;", "constructor"),
        ("void f();", "f();", "not a function with a body"),
        ("void f() {}", "void (*p)() = f; p();", "p holds"),
        ("}\n#include <vector>\nnamespace snn {", "", "vector"),
        ("", "if (in.empty()) return;", "no member named 'empty'"),
        ("", "uint8_t a[2], b[2]; uint8_t* p = words ? a : b;", "chooses between two arrays"),
        ("", loop("for (uint32_t m = 0; m < n; ++m) {}"), "no constant count"),
        ("", "for (uint32_t n = 0; n < words; ++n) { SNN_UNROLL(); }", "no constant count"),
        ("", loop("uint8_t a[8] = {}; out.write(a[n % 8]);"), "a is indexed at run time"),
        ("", "while (--words) { SNN_PIPELINE(1); }", "needs a label"),
        ("", "SNN_PRAGMA(HLS PIPLINE)", "PIPLINE is not one of"),
        ("", "SNN_PRAGMA(HLS RESOURCE variable = words core = RAM_2P)", "RESOURCE is not"),
        ("", "SNN_PRAGMA(HLS INLINE never)", "no option 'never'"),
        ("", "SNN_PRAGMA(HLS BIND_STORAGE variable = words impl = dram)", "cannot take impl"),
        ("", "SNN_PRAGMA(HLS BIND_OP variable = words impl = fabric)", "needs the option 'op'"),
        ("", "SNN_PRAGMA(HLS AGGREGATE variable = wrods)", "undeclared identifier 'wrods'"),
        ("", "SNN_PRAGMA(HLS STREAM variable = in depth = words)", "not a constant"),
        (
            "",
            "uint8_t a[9]; some: while (--words) { SNN_PRAGMA(HLS PIPELINE II = 1) "
            "SNN_PRAGMA(HLS DEPENDENCE variable = a inter false) }",
            "LOOP_FLATTEN off",
        ),
    ],
)
def test_the_subset(check, declaration, statement, message):
    assert message in problems(check({"/*global*/": declaration, "/*twice*/": statement}))


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("if (n % 2) out.write(work_in[n]);", "used conditionally"),
        ("if (n % 2) continue; out.write(work_in[n]);", "used conditionally"),
        ("out.write(n % 2 ? work_in[n] : 0);", "used conditionally"),
        ("out.write(work_in[n] + work_in[n + 9]);", "read 2 times in each cycle"),
    ],
)
def test_bursts(check, body, message):
    assert message in problems(check({"/*fetch*/": loop(body)}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"/*region*/": "if (words) store(work_out, 0, first);"}, "only streams and void calls"),
        ({"/*region*/": "uint32_t more = words;"}, "only local streams"),
        ({"Words first,": "static Words first,"}, "only local streams"),
        ({"store(work_out, words,": "store(work_out, words + 1,"}, "variables or constants"),
        ({"/*twice*/": "SNN_INLINE();"}, "twice is inlined"),
        ({"/*twice*/": "while (--words) { SNN_DATAFLOW(); }"}, "whole function"),
        ({"SNN_DEPTH(first, 2);": ""}, "first has no declared depth"),
        (
            {"store(work_out, words, second)": "store(work_out, words, first)"},
            "fetch; twice, store",
        ),
        ({"/*twice*/": "in.write(0);"}, "one consumer, and has: fetch, twice; twice"),
        ({"out.write(2 * in.read())": "in.read()"}, "second needs one producer"),
        ({FIRST + SECOND: SECOND + FIRST}, "first runs backwards"),
        ({"/*twice*/": "out.write(results_in[0]);"}, "bundle events has several readers"),
        (
            {"twice(results_in,": "twice(tables,", "/*twice*/": "out.write(results_in[0]);"}
            | {"/*fetch*/": "out.write(tables[0]);"},
            "tables is shared by several processes",
        ),
        (
            {"/*global*/": "static uint32_t ram[99];", "/*twice*/": "ram[words] = 1;"}
            | {"/*store*/": "work_out[0] = ram[words];"},
            "ram is a RAM that several processes use: twice, store",
        ),
        (
            {"/*global*/": "inline void f(uint32_t n) { static uint8_t ram[99]; ++ram[n]; }"}
            | {"/*twice*/": "f(words);", "/*store*/": "f(words);"},
            "ram is a RAM that several processes use",
        ),
        (
            {"/*global*/": "static bool flag;", "/*twice*/": "flag = words;"}
            | {"/*store*/": "work_out[0] = flag;"},
            "flag is shared",
        ),
    ],
)
def test_the_dataflow_form(check, changes, message):
    assert message in problems(check(changes))


def test_each_stream_of_an_array_is_judged_alone(check):
    changes = {"Words first, second;": "Words both[2];", "SNN_DEPTH(first, 2);": ""}
    changes |= {"(second, 2)": "(both, 2)", "first": "both[0]"}
    assert not problems(check({**changes, "second": "both[1]"}))
    changes["Words first, second;"] = "Words both[3];"
    assert "none; none" in problems(check({**changes, "second": "both[1]"}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"work(snn::kCosimWords,": "work(10,"}, "heap-buffer-overflow"),
        ({"work_words = 10": f"work_words = {interface.COSIM_WORDS + 1}"}, "heap-buffer-overflow"),
        ({"steps = 1": "steps = 2"}, "it fails"),
        ({"2 * in.read()": "3 * in.read()"}, "it fails"),
        ({"/*store*/": "in.read();"}, "read while empty"),
        ({"/*global*/": "#ifndef __SYNTHESIS__\nhls::stream<int, 4> s;\n#endif"}, "AMD's header"),
    ],
    ids=["short buffer", "beyond the depth", "aliased ports", "mismatch", "empty read", "header"],
)
def test_the_testbench(check, header, changes, message):
    assert message in problems(check(changes, header))


RAM = "static {type} ram{shape}; {pragmas} ram{index} = ram{index};"
PAIR = "struct Pair { uint8_t a; uint8_t b; };"


@pytest.mark.parametrize(
    ("type_", "shape", "pragma", "brams"),
    [
        ("uint32_t", "[512]", "", 0.5),
        ("uint32_t", "[1025]", "", 2),
        ("uint64_t", "[8192]", "", 16),
        ("uint32_t", "[16]", "", 0),
        ("uint32_t", "[16]", "BIND_STORAGE variable = ram type = ram_s2p impl = bram", 0.5),
        ("uint32_t", "[512]", "BIND_STORAGE variable = ram type = ram_s2p impl = lutram", 0),
        ("uint8_t", "[4][512]", "", 0.5),
        ("uint8_t", "[4][512]", "ARRAY_PARTITION variable = ram type = complete dim = 1", 2),
        ("uint8_t", "[2048]", "ARRAY_PARTITION variable = ram type = cyclic factor = 2", 1),
        ("Pair", "[512]", "", 1),
        ("Pair", "[512]", "AGGREGATE variable = ram", 0.5),
    ],
)
def test_block_ram_is_counted(check, type_, shape, pragma, brams):
    pragmas = f"SNN_PRAGMA(HLS {pragma})" if pragma else ""
    code = RAM.format(type=type_, shape=shape, pragmas=pragmas, index="[words]" * shape.count("["))
    result = check({"/*global*/": PAIR, "/*twice*/": code})
    assert (problems(result), result.by("process")["twice"].brams) == ("", brams)


def test_deep_streams_take_block_ram(check):
    assert check({"(first, 2)": "(first, 1024)"}).by("process")["top"].brams == 2


def test_a_free_running_pipeline_pays_for_its_queues(check):
    stalling = loop("out.write(n);")
    free = stalling.replace("SNN_PIPELINE(1)", "SNN_PRAGMA(HLS PIPELINE II = 1 style = frp)")
    before, after = (check({"/*twice*/": code}).total.luts for code in (stalling, free))
    assert 64 <= after - before <= 128


SQUARE = "inline uint32_t f(uint32_t x) { PRAGMA return x * x; }"


@pytest.mark.parametrize(
    ("declaration", "code", "dsps"),
    [
        ("", "out.write(uint64_t(words) * words);", 4),
        ("", "out.write(words * words);", 3),
        ("", "out.write(uint16_t(words * words));", 1),
        ("", "out.write(uint64_t(words >> 8) * (words & 0x1FFFF));", 1),
        ("", "out.write(uint64_t(words >> 8) * (words & 0x3FFFF));", 2),
        ("", "out.write(int64_t(int32_t(words) >> 7) * int16_t(words));", 1),
        ("", "out.write(words * 10 + words / 8);", 0),
        ("", "out.write(words / 10);", 4),
        ("struct S { uint32_t x; };", "S s = {words & 255}; out.write(s.x * s.x);", 1),
        ("struct S { uint32_t x; };", "S s = {1}; s.x += words; out.write(s.x * s.x);", 3),
        ("", "uint32_t x = 1; while (--words) x += 1; out.write(x * x);", 3),
        ("void g(uint32_t& x) { x = ~0u; }", "uint32_t x = 1; g(x); out.write(x * x);", 3),
        ("", "for (int n = 0; n < 5; ++n) out.write(words * words);", 3),
        ("", "for (int n = 0; n < 5; ++n) { SNN_UNROLL(); out.write(words * words); }", 15),
        ("", loop("for (int m = 8; m; m /= 2) (void)(n * words);"), 12),
        (SQUARE.replace("PRAGMA", ""), "f(words); f(words);", 6),
        (SQUARE.replace("PRAGMA", "SNN_PRAGMA(HLS INLINE off)"), "f(1); f(words);", 3),
        ("", "uint32_t x = words*words; SNN_PRAGMA(HLS BIND_OP variable=x op=mul impl=fabric)", 0),
        ("", "uint32_t x=words*words+1; SNN_PRAGMA(HLS BIND_OP variable=x op=add impl=fabric)", 3),
    ],
)
def test_dsp_slices_are_counted(check, declaration, code, dsps):
    result = check({"/*global*/": declaration, "/*twice*/": code})
    assert (problems(result), result.total.dsps) == ("", dsps)


def unrolled(times, body):
    return f"for (int n = 0; n < {times}; ++n) {{ SNN_UNROLL(); {body} }}"


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("static uint64_t ram[1 << 16]; ram[words] = 0;", "BRAM use is 99%"),
        (unrolled(59, "words *= words;"), "DSP use is 80%"),
        (unrolled(1000, "words += words >> 1;"), "LUT use is"),
    ],
)
def test_a_design_that_overfills_the_part(check, code, message):
    result = check({"/*twice*/": code})
    assert len(result.findings) == 1 and message in problems(result)
