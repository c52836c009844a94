"""Binance's archive on loopback: zips with checksums, byte ranges, and S3's paged listing."""

import hashlib
import io
import zipfile
from xml.sax.saxutils import escape

from aiohttp import web

from stream.runtime.times import format_duration
from tests.support.loopback import Server


class Archive(Server):
    """Serves `files`, by their paths below `data/`."""

    def __init__(self, files=()):
        super().__init__()
        self.files = dict(files)
        self.cut_off = set()
        self.ranges = []
        self.serves_ranges = True

    def publish(self, bars, period, *, market="spot", volumes=None, header=False, unit=1):
        """Add one zip for each symbol of `bars`, named for `period`: `2024-01` or `2024-01-31`."""
        root = market if market == "spot" else f"futures/{market}"
        kind, timeframe = "daily" if len(period) > 7 else "monthly", format_duration(bars.interval)
        for column, symbol in enumerate(bars.symbols):
            volume = volumes[column] if volumes else 5
            lines = [
                "open_time,open,high,low,close,volume,close_time,quote_volume,a,b,c,d"
            ] * header
            for row, c in enumerate(bars.close[:, column].tolist()):
                opens = (bars.start + row * bars.interval) * unit
                closes = opens + bars.interval * unit - 1
                if c == c:
                    lines.append(f"{opens},{c},{c},{c},{c},7,{closes},{volume},3,0,0,0")
            name = f"{symbol}-{timeframe}-{period}"
            path = f"{root}/{kind}/klines/{symbol}/{timeframe}/{name}.zip"
            self.put(path, zipped({f"{name}.csv": "\n".join(lines) + "\n"}))

    def put(self, path, content):
        self.files[path] = content
        line = f"{hashlib.sha256(content).hexdigest()}  {path.rpartition('/')[2]}\n"
        self.files[f"{path}.CHECKSUM"] = line.encode()

    def path(self, name):
        [path] = [path for path in self.files if path.endswith(f"/{name}")]
        return path

    async def answer(self, request):
        if request.path == "/":
            return self._listing(request.query)
        path = request.path.removeprefix("/data/")
        if path not in self.files:
            raise web.HTTPNotFound
        content = self.files[path]
        if path in self.cut_off:
            self.cut_off.remove(path)
            response = web.StreamResponse(headers={"Content-Length": str(len(content))})
            await response.prepare(request)
            await response.write(content[: len(content) // 2])
            request.transport.close()
            return response
        if self.serves_ranges and (first := request.http_range.start):
            self.ranges.append((path, first))
            headers = {"Content-Range": f"bytes {first}-{len(content) - 1}/{len(content)}"}
            return web.Response(status=206, body=content[first:], headers=headers)
        return web.Response(body=content)

    def _listing(self, query):
        prefix = query["prefix"]
        below = [f"data/{path}" for path in self.files if f"data/{path}".startswith(prefix)]
        folders = {prefix + path.removeprefix(prefix).partition("/")[0] + "/" for path in below}
        left = sorted(folder for folder in folders if folder > query.get("marker", ""))
        items = [f"<CommonPrefixes><Prefix>{escape(f)}</Prefix></CommonPrefixes>" for f in left[:3]]
        return web.Response(
            text='<ListBucketResult xmlns="http://s3.amazonaws.com/doc/2006-03-01/">'
            f"<Prefix>{prefix}</Prefix><IsTruncated>{str(len(left) > 3).lower()}</IsTruncated>"
            f"{''.join(items)}</ListBucketResult>"
        )


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()
