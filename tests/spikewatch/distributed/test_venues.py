"""Venues that halt, come from another language, join late, or are very wide."""

import re
import subprocess
from pathlib import Path

from stream.runtime.times import MINUTE, format_time
from tests.support.cli import estimates, spikewatch, wait_for
from tests.support.kafka import read_topic, write_topic
from tests.support.market import START, pieces, plain, save_wide, walk
from tests.support.needs import program

MANUAL = Path(__file__).parents[3] / "docs" / "messages.md"


def test_kucoin_carries_the_estimates_through_binances_halt(roles, data):
    folder = data / "two-venues-2023-03"
    roles.node()
    aggregator = roles.aggregate("--venues", "binance,kucoin", "--exit-when-done")
    for venue in ("binance", "kucoin"):
        roles.produce(f"{venue}={folder / venue}", "--start", "2023-03-22", "--end", "2023-03-26")
    aggregator.ends()
    venues = {record["time"]: set(record["venues"]) for record in estimates(roles.out)}
    day = [format_time(1679616000000 + 15 * MINUTE * n) for n in range(96)]
    alone = [time[11:16] for time in day if venues[time] == {"kucoin"}]
    assert {"13:00", "13:15", "13:30", "13:45", "14:00"} <= set(alone)
    assert all("11:30" <= time <= "14:15" for time in alone)
    assert venues[day[0]] == venues[day[-1]] == {"binance", "kucoin"}


def test_the_manuals_kcat_recipe_reaches_the_estimates(roles):
    program("kcat", "on Debian: apt install kcat")
    roles.common = ["--broker", roles.url, "--run", "mine"]
    roles.node(), roles.aggregate()
    (recipe,) = [
        b for b in re.findall(r"```sh\n(.*?)```", MANUAL.read_text(), re.S) if "kcat -P" in b
    ]
    recipe = recipe.replace("127.0.0.1:9092", roles.url[8:])
    subprocess.run(["bash", "-euc", recipe], check=True, timeout=120)
    roles.reach(1)
    assert set(estimates(roles.out)[0]["venues"]) == {"myvenue"}


def test_live_venues_fall_silent_return_and_join_without_a_restart(roles):
    roles.common += ["--warmup", "30m"]
    roles.node()
    aggregator = roles.aggregate("--grace", "3s")
    hours = {name: pieces(walk(6, 300, seed), range(0, 300, 60)) for seed, name in enumerate("abc")}

    def publish(hour, names):
        for name in names:
            write_topic(roles.url, roles.topics.bars(name).name, [plain(hours[name][hour])])

    def venues_at(hour):
        end = format_time(START + (hour + 1) * 60 * MINUTE)
        return set(
            wait_for(lambda: [r for r in estimates(roles.out) if r["time"] == end])[0]["venues"]
        )

    publish(0, "ab")
    venues_at(0)
    wait_for(lambda: aggregator.metric("staleness_seconds", venue="b") is not None)
    publish(1, "a")
    assert venues_at(1) == {"a"}
    publish(1, "bc")
    wait_for(lambda: aggregator.metric("late_messages_total") >= 5)
    publish(2, "abc")
    assert venues_at(2) == {"a", "b", "c"}


def test_a_node_of_2000_assets_checkpoints_and_resumes_under_default_limits(roles, tmp_path):
    path, model = save_wide(walk(2000, 150), tmp_path / "wide.csv"), ["--warmup", "30m"]
    spikewatch("replay", path, *model, "--out", tmp_path / "whole", "--no-report")
    roles.common += model
    roles.variables["SPIKEWATCH_TIMEOUT"] = "30s"
    roles.produce(path, "--end", format_time(START + 100 * MINUTE)).ends()
    first, _ = roles.node("--checkpoint-every", "1h"), roles.aggregate()
    roles.reach(1)
    first.process.terminate()
    first.ends()
    chunks = read_topic(roles.url, roles.topics.checkpoints("market").name)
    assert sum(map(len, chunks)) > 2000 * 2000 * 2
    assert max(map(len, chunks)) <= 1_000_000
    roles.produce(path).ends()
    roles.node().says("market resumes at offset")
    roles.check((tmp_path / "whole" / "estimates.jsonl").read_bytes())
