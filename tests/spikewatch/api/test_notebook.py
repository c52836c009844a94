"""A run as a notebook's output cell, in a real browser."""

from playwright.sync_api import expect

import spikewatch
from tests.support.browser import chromium, opened


def test_the_report_draws_inside_a_cell_and_names_stay_text(closes, tmp_path):
    name = '"></iframe><h6>&amp;'
    run = spikewatch.replay({name: closes}, warmup="1h", k=2)
    cell = tmp_path / "cell.html"
    cell.write_text(f'<meta charset="utf-8"><link rel="icon" href="data:,">{run._repr_html_()}')
    with chromium() as browser, opened(browser, cell) as page:
        report = page.frame_locator("iframe")
        expect(report.locator("canvas").first).to_be_visible()
        expect(report.locator("main")).to_contain_text(name)
        assert page.locator("h6").count() == report.locator("h6").count() == 0
