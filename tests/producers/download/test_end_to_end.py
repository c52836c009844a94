"""`download` then `replay`, as commands."""

import shlex

import numpy as np

from stream.market.bars import Bars
from stream.runtime.times import DAY, HOUR, format_time, parse_time
from tests.support.loopback import random_bars, spikewatch, status

SYMBOLS = ("ADAUSDT", "BTCUSDT", "DOGEUSDT", "ETHUSDT", "SOLUSDT", "XRPUSDT")
DECEMBER, JANUARY, FEBRUARY, MARCH = map(parse_time, ("2023-12", "2024-01", "2024-02", "2024-03"))


def flags(archive):
    return "--archive-url", archive.url, "--bar-length", "1h", "--start", "2024-01"


async def test_a_faulty_archive_gives_the_estimates_of_a_sound_one(archive, tmp_path):
    bars = random_bars(SYMBOLS, JANUARY, 60 * 24, HOUR, quiet=0)
    january = bars.between(JANUARY, FEBRUARY)
    archive.publish(january, "2024-01")
    archive.publish(bars.between(FEBRUARY, MARCH), "2024-02")
    for path, content in archive.files.items():
        (tmp_path / "sound" / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "sound" / path).write_bytes(content)

    for day in range(JANUARY, MARCH, DAY):
        archive.publish(bars.between(day, day + DAY), format_time(day)[:10])
    ranked = random_bars([*SYMBOLS, "GONEUSDT", "USDCUSDT", "TINYUSDT"], DECEMBER, 31, DAY)
    archive.publish(ranked, "2023-12", volumes=[9] * 8 + [1])
    del archive.files[archive.path("ADAUSDT-1h-2024-02.zip")]
    archive.files[archive.path("BTCUSDT-1h-2024-01.zip.CHECKSUM")] = b"0" * 64 + b"  x.zip\n"
    archive.cut_off.add(archive.path("DOGEUSDT-1h-2024-02.zip"))
    holed = Bars(("ETHUSDT",), JANUARY, HOUR, january.close[:, 3:4].copy())
    holed.close[10 * 24 : 13 * 24] = np.nan
    archive.publish(holed, "2024-01")

    command = "download", *flags(archive), "--end", "2024-03", "--top", 7
    code, output = await spikewatch(*command, cwd=tmp_path)
    assert code == 0, output
    assert "BTCUSDT-1h-2024-01.zip: wrong checksum" in output
    assert "2024-01-01 to 2024-02-29: GONEUSDT" in output
    assert "Next: spikewatch replay archives --start 2024-01-01 --end 2024-03-01" in output

    archive.requests.clear()
    code, output = await spikewatch(*command, cwd=tmp_path)
    assert (code, archive.requests) == (0, archive.asked("GONEUSDT")), output
    assert "0 files fetched" in output

    for folder in ("archives", "sound"):
        replay = "replay", folder, "--out", f"{folder}-run", "--round", "6h", "--no-report"
        code, output = await spikewatch(*replay, cwd=tmp_path)
        assert code == 0, output
    estimates = (tmp_path / "archives-run" / "estimates.jsonl").read_bytes()
    assert estimates == (tmp_path / "sound-run" / "estimates.jsonl").read_bytes()
    assert estimates.count(b'"assets":6') > 200


async def test_the_suggested_replay_runs_on_just_what_was_asked_for(archive, tmp_path):
    archive.publish(random_bars(SYMBOLS, JANUARY, 744, HOUR, quiet=0), "2024-01", market="um")
    command = "download", *flags(archive), "--end", "2024-02", "--market", "um", "--out", "my bars"
    for symbols in ("sol,xrp", "ada,btc,doge,gone"):
        _, output = await spikewatch(*command, "--symbols", symbols, cwd=tmp_path)
    replay = shlex.split(output.partition("Next: spikewatch")[2])
    code, output = await spikewatch(*replay, "--out", "run", "--no-report", cwd=tmp_path)
    assert code == 0, output
    assert '"assets":3' in (tmp_path / "run" / "estimates.jsonl").read_text()


async def test_the_status_says_whether_running_again_could_help(archive, tmp_path):
    archive.publish(random_bars(SYMBOLS[:2], JANUARY, 744, HOUR, quiet=0), "2024-01")
    archive.fail("ADAUSDT-1h-2024-01.zip", status(500, Retry_After="0"))
    command = "download", *flags(archive), "--end", "2024-02", "--request-timeout", "2s"
    code, output = await spikewatch(*command, "--symbols", "ada,btc", cwd=tmp_path)
    assert (code, "1 file could not be fetched; run this again" in output) == (1, True), output
    code, output = await spikewatch(*command, "--symbols", "btx", cwd=tmp_path)
    assert (code, "the archive has none of this" in output) == (1, True), output
