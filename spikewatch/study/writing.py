"""The files that hold a study's findings."""

from pathlib import Path

import orjson

from spikewatch.study.drawing import draw
from spikewatch.study.findings import Findings


def write(findings: Findings, folder: Path, study: str) -> None:
    """Write `STUDY.md`, `STUDY.json` and a PNG for each figure."""
    tables = {table.name: table.records() for table in findings.tables}
    options = orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    document = {"study": study, "about": findings.about, "tables": tables}
    (folder / f"{study}.json").write_bytes(orjson.dumps(document, option=options))
    page = [f"# spikewatch study {study}\n", findings.text()]
    for figure in findings.figures:
        name = f"{study}-{figure.name}.png"
        draw(figure, folder / name)
        page.append(f"![{figure.title}]({name})\n")
    (folder / f"{study}.md").write_text("\n".join(page), encoding="utf-8")
