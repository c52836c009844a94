"""A webhook and a stand-in for Telegram on loopback, which can be made to misbehave."""

import json
import math
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cr3t"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self._reply(*self.server.answer(self.path, request))

    def do_GET(self):
        self._reply(*self.server.answer(self.path, {"path": self.path}))

    def _reply(self, status, content):
        server = self.server
        server.answering.wait()
        server.closed.wait(server.delay)
        with suppress(ConnectionError):
            self.send_response(status)
            self.end_headers()
            while server.trickles and not server.closed.wait(0.2):
                self.wfile.write(b" ")
            self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


class Webhook(ThreadingHTTPServer):
    """`got` is what it accepted. It answers with each of `statuses`, and then with `status`."""

    def __init__(self, host="127.0.0.1"):
        super().__init__((host, 0), _Handler)
        self.place = f"{host}:{self.server_port}"
        self.url = f"json://{self.place}/{SECRET}"
        self.got, self.refused, self.statuses, self.status = [], [], [], 200
        self.delay, self.trickles = 0, False
        self.answering, self.closed = threading.Event(), threading.Event()
        self.answering.set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self.closed.set()
        self.shutdown()
        self.server_close()

    @property
    def titles(self):
        return [message["title"] for message in self.got]

    def answer(self, path, request):
        status = self.statuses.pop(0) if self.statuses else self.status
        (self.got if status == 200 else self.refused).append(request)
        return status, {}


class Telegram(Webhook):
    """The Bot API's `sendMessage`, with its limits on length and on a group's messages a minute."""

    TOKEN = f"123456:{SECRET}"

    def __init__(self):
        super().__init__()
        self.blocked, self.banned_until, self.times = set(), 0, []

    def texts(self, chat):
        return [message["text"] for message in self.got if message["chat_id"] == chat]

    def answer(self, path, request):
        chat, now = request["chat_id"], time.monotonic()
        recent = [at for to, at in self.times if to == chat and now - at < 60]
        wait = math.ceil(max([self.banned_until, *(at + 60 for at in recent[-20:-19])]) - now)
        if path != f"/bot{self.TOKEN}/sendMessage":
            return self._refuse(request, 401, "Unauthorized")
        if chat in self.blocked:
            return self._refuse(request, 403, "Forbidden: bot was blocked by the user")
        if len(request["text"]) > 4096:
            return self._refuse(request, 400, "Bad Request: message is too long")
        if wait > 0:
            reason = f"Too Many Requests: retry after {wait}"
            return self._refuse(request, 429, reason, parameters={"retry_after": wait})
        self.times.append((chat, now))
        self.got.append(request)
        return 200, {"ok": True, "result": {"message_id": len(self.got), "chat": {"id": chat}}}

    def _refuse(self, request, code, description, **more):
        self.refused.append(request)
        return code, {"ok": False, "error_code": code, "description": description, **more}
