from producers.files import open_history
from producers.source import Selection


def test_exclusions_hold_for_files_unless_symbols_overrides_them(tmp_path, caplog):
    rows = [f"2024-01-01T00:0{n}:00Z,{n + 1},{n + 2},{n + 3},{n + 4}" for n in range(9)]
    path = tmp_path / "closes.csv"
    path.write_text("\n".join(["time,BTCUSDT,ETHUSDT,PAXGUSDT,SOLUSDT", *rows]))

    def chosen(**selection):
        return open_history([path], Selection(exclude=("eth",), **selection)).symbols

    assert chosen() == ("BTCUSDT", "PAXGUSDT", "SOLUSDT")
    assert chosen(top=3) == ("BTCUSDT", "SOLUSDT")
    assert "PAXGUSDT (a commodity)" in caplog.text
    assert chosen(top=3, symbols=("ETH", "PAXG")) == ("ETHUSDT", "PAXGUSDT")
