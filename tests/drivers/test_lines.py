import asyncio
import random
import time

import numpy as np
import pytest
from pydantic import ValidationError

from spectrod_drivers import BadReading, Frame, InstrumentFault, LinkError
from spectrod_drivers._lines.protocol import Parser, Splitter, may_be_cut
from spectrod_drivers.conformance import hurried, transcript
from spectrod_drivers.emulation import demo_samples
from support.emulated import collected, connected, make_driver, until

FOUR = {"start_nm": 400, "step_nm": 100, "count": 4}
GOOD = b"0.1,0.2,0.3,0.4"


def stream(**settings):
    return connected("lines", options={"rate_hz": 0}, wavelengths=FOUR, **settings)


def numbered(start, stop):
    return b"".join(b"%d,1,2,3\n" % (1000 + number) for number in range(start, stop))


def numbers(frames):
    return [frame.values[0] - 1000 for frame in frames]


@pytest.mark.parametrize(
    "line",
    [
        GOOD,
        b"0.1 0.2 0.3 0.4",
        b"0.1\t0.2\t0.3\t0.4",
        b"0.1;0.2;0.3;0.4;",
        b"0.1, 0.2, 0.3, 0.4,",
        b"0.1    0.2  \t0.3 0.4",
        b"+.1 , 2e-1 ; 3.E-1 00.4",
        b"0,1;0,2;0,3;0,4",
    ],
)
def test_every_separator_gives_the_same_values(line):
    for batch in ([line], [line, line], [GOOD, line]):
        assert Parser(4, "fraction").parse(batch)[-1].tolist() == [0.1, 0.2, 0.3, 0.4]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (b"0.1,0.2,0.3", "wrong_length"),
        (GOOD + b",0.5", "wrong_length"),
        (b"0,1;0,2", "wrong_length"),
        (GOOD + b"0" * 400, "wrong_length"),
        (b"0.1,0.2,nan,0.4", "not_finite"),
        (b"0.1,0.2,-inf,0.4", "not_finite"),
        (b"0.1,0.2,1e999,0.4", "out_of_range"),
        (b"10,20,30,40", "out_of_range"),
        (b"0.1,0.2,,0.3,0.4", "garbled"),
        (b"," + GOOD, "garbled"),
        (b"0.1,0.2,0.3.1,0.4", "garbled"),
        (b"0.1,0.2,0_3,0.4", "garbled"),
        (b"0.1,true,null,0.4", "garbled"),
        (GOOD + b"],[" + GOOD, "garbled"),
        (b"0.1,0.2,\x1b\xff,0.4", "garbled"),
    ],
)
def test_a_bad_line_is_refused_and_its_neighbours_are_kept(line, code):
    before, bad, after = Parser(4, "fraction").parse([GOOD, line, GOOD])
    assert bad.status.code == code and str(bad).isprintable()
    assert before.tolist() == after.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert Parser(4, "fraction").parse([line])[0].status.code == code


def test_fuzzed_lines_parse_alike_by_the_fast_and_the_careful_path():
    rng = random.Random(1)
    parser, accepted = Parser(4, "counts"), 0
    for _ in range(4000):
        line = bytearray(rng.choice([b",", b" ", b";"]).join([b"12", b"3.5", b"-4e2", b"60"]))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(line))
            line[at : at + rng.randint(0, 1)] = rng.choices(b"0123456789,;. \t-+eE[n\xff", k=1)
        line = bytes(line).strip()
        alone, beside_garbage = parser.parse([line])[0], parser.parse([line, b"?"])[0]
        assert type(alone) is type(beside_garbage), line
        if not isinstance(alone, BadReading):
            accepted += 1
            assert alone.tolist() == beside_garbage.tolist() and np.isfinite(alone).all()
    assert 400 < accepted < 3600


def test_lines_do_not_depend_on_how_the_bytes_are_chunked():
    rng = random.Random(2)
    text = b"1,2\r\n\r\n 3,4 \n5,6\r" + b"9" * 2000 + b"\n7,8\n"
    for _ in range(200):
        splitter, lines, at = Splitter(2), [], 0
        while at < len(text):
            size = rng.choice([1, 2, 5, 700])
            lines += splitter.feed(text[at : at + size])
            assert len(splitter.tail) <= 320
            at += size
        assert [line[:3] for line in lines] == [b"1,2", b"3,4", b"5,6", b"999", b"7,8"]


@pytest.mark.parametrize(("form", "scale"), [("%.4f", 1), ("%.2f", 100), ("%.0f", 4e4), ("%e", 1)])
def test_a_first_line_cut_in_its_first_number_is_told_from_a_whole_one(form, scale):
    for _, values in demo_samples().values():
        line = ",".join(form % value for value in values[4:65:2] * scale).encode()
        assert not may_be_cut(line, line)
        first = line.partition(b",")[0]
        for lost in range(1, len(first)):
            if not first[lost:].startswith((b"e", b"+")) and float(first[lost:]) != float(first):
                (parsed,) = Parser(31, "counts").parse([line[lost:]])
                assert isinstance(parsed, BadReading) or may_be_cut(line[lost:], line), line[lost:]


@pytest.mark.parametrize(
    ("sent", "firsts"),
    [
        (b"2.5,12.6,13,14\n12.5,12.6,13,14\n", [None, 0.125]),
        (b"2.5,42.6,43,44\n5.0,5.1,5.2,5.3\n", [None, 0.05]),
        (b"13,14\n12.5,12.6,13,14\n", [None, 0.125]),
        (b"12.5,12.6,13,14\n", [0.125]),
        (b"2.5,12.6,13,14\n2.6,12.6,13,14\n", [0.025, 0.026]),
    ],
)
async def test_the_first_line_of_a_connection(sent, firsts):
    async with stream(unit="percent", tcp=True) as (driver, served):
        served.write(sent)
        readings = await collected(driver, len(firsts))
    got = [r.values[0] if isinstance(r, Frame) else None for r in readings]
    assert got == pytest.approx(firsts)


async def test_a_doubtful_line_that_came_long_after_connecting_is_kept():
    async with stream(unit="percent") as (driver, served):
        driver._opened_ns -= 5 * 10**9
        served.write(b"2.5,12.6,13,14\n")
        assert (await collected(driver, 1))[0].values[0] == 0.025


async def test_a_burst_comes_whole_in_order_and_in_bounded_batches_before_the_link_error():
    async with stream(unit="counts", tcp=True) as (driver, served):
        before_ns = time.time_ns()
        served.write(numbered(0, 300) + b"4000,1,2,3")
        served._peer.close()
        await until(lambda: not driver.link.alive)
        after_ns, batches = time.time_ns(), []
        with pytest.raises(LinkError):
            while True:
                batches.append(await driver.collect())
    *frames, cut = [reading for batch in batches for reading in batch]
    assert numbers(frames) == list(range(300)) and cut.status.code == "cut_short"
    assert max(map(len, batches)) == 256
    assert all(before_ns <= frame.time_ns <= after_ns for frame in frames)


async def test_measure_takes_the_next_line_to_begin_and_leaves_the_others():
    async with stream(unit="counts") as (driver, served):
        early = numbered(0, 3)[:-4]
        served.write(early)
        await until(lambda: driver.link.received == len(early))
        measuring = asyncio.create_task(driver.measure())
        await until(lambda: driver.link._waiters)
        served.write(numbered(0, 6)[len(early) :])
        assert numbers([await measuring]) == [3]
        assert numbers(await collected(driver, 5)) == [0, 1, 2, 4, 5]


async def test_a_silent_stream_is_a_dead_link_only_where_a_limit_is_set():
    async with stream() as (driver, _):
        with hurried(timeouts=0.002), pytest.raises(InstrumentFault, match="no line"):
            await driver.measure()
        assert not await driver.collect()
    async with stream(silence_s=0.05) as (driver, _):
        with pytest.raises(LinkError, match=r"for 0\.05 s"):
            await collected(driver, 1)


@pytest.mark.parametrize(
    ("trigger", "sent", "reply"),
    [
        ("M", b"M\n", GOOD + b"\r\n"),
        ("READ?\r", b"READ?\r", b"READ?\r" + GOOD + b"\r"),
        ("m\r\n", b"m\r\n", b"measuring\n" + GOOD + b"\n> "),
    ],
)
async def test_a_trigger_is_sent_as_written(trigger, sent, reply):
    driver = make_driver("lines", wavelengths=FOUR, trigger=trigger)
    with hurried(pauses=0.1):
        async with transcript(driver, [(sent, reply)] * 2):
            await driver.open()
            for _ in range(2):
                assert (await driver.measure()).values.tolist() == [0.1, 0.2, 0.3, 0.4]


async def test_a_line_from_before_the_trigger_is_not_its_answer():
    async with connected("lines", options={"trigger": "M"}) as (driver, served):
        served.write(b",".join([b"0.5"] * 31) + b"\n")
        await driver.wait()
        served.emulator.bench.place("dark")
        assert not (await driver.measure()).values.any()
        assert [bad.status.code for bad in await driver.collect()] == ["unrequested"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wavelengths": {"start_nm": 400, "step_nm": 10}}, r"wavelengths\.count"),
        ({"wavelengths": {**FOUR, "count": 10**9}}, r"wavelengths\.count"),
        ({"wavelengths": [500, 400]}, "ascending"),
        ({"wavelengths": "400-700"}, "expected { start_nm"),
        ({"wavelengths": FOUR, "full_scale": 4095}, "needs unit"),
        ({"wavelengths": FOUR, "trigger": "M", "silence_s": 1}, "is for a stream"),
    ],
)
def test_config_mistakes(keys, message):
    with pytest.raises(ValidationError, match=message):
        make_driver("lines", **keys)
