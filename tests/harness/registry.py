"""A stand-in for a Schema Registry, with as much of its HTTP interface as serializers use."""

import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

from confluent_kafka.schema_registry import SchemaRegistryClient

from streamcover.local.ports import LOOPBACK


class Registry:
    """Readers need the `authorization` header, if that is set. A `status` answers for all."""

    def __init__(self, tls=None):
        self.authorization = self.status = None
        self.schemas, self.subjects = [], {}
        self._server = ThreadingHTTPServer((LOOPBACK, 0), _handler(self))
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://{LOOPBACK}:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def client(self):
        return SchemaRegistryClient({"url": self.url})

    def add(self, subject, schema):
        self.schemas.append(schema | {"id": len(self.schemas) + 1, "guid": str(uuid.uuid4())})
        self.subjects[subject] = self.schemas[-1] | {"subject": subject, "version": 1}
        return self.subjects[subject]

    def answer(self, path, posted, authorization):
        if self.status:
            return self.status, {"error_code": self.status, "message": "out of order"}
        if posted is None and authorization != self.authorization:
            return 401, {"error_code": 401, "message": "who are you?"}
        if named := re.fullmatch(r"/subjects/([^/]+)(/versions)?(/\w+)?", path):
            subject = unquote(named[1])
            found = self.add(subject, posted) if posted and named[2] else self.subjects.get(subject)
        else:
            wanted = path.rpartition("/")[2]
            found = next((s for s in self.schemas if wanted in (str(s["id"]), s["guid"])), None)
        code = 40403 if path.startswith("/schemas/") else 40408
        return (200, found) if found else (404, {"error_code": code, "message": "not found"})


def _handler(registry):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self, posted=None):
            path, authorization = urlsplit(self.path).path, self.headers["Authorization"]
            status, reply = registry.answer(path, posted, authorization)
            body = json.dumps(reply).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def do_POST(self):
            self.do_GET(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

        def log_message(self, *_):
            pass

    return Handler
