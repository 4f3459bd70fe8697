"""A stand-in for a Schema Registry, with as much of its HTTP interface as serializers use."""

import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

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
        """A subject such as `:.dr:name` is in a context, which has its own ids."""
        number = 1 + sum(context_of(s["subject"]) == context_of(subject) for s in self.schemas)
        own = {"id": number, "guid": str(uuid.uuid4()), "subject": subject, "version": 1}
        self.schemas.append(schema | own)
        self.subjects[subject] = self.schemas[-1]
        return self.subjects[subject]

    def answer(self, path, query, posted, authorization):
        if self.status:
            return self.status, {"error_code": self.status, "message": "out of order"}
        if posted is None and authorization != self.authorization:
            return 401, {"error_code": 401, "message": "who are you?"}
        if named := re.fullmatch(r"/subjects/([^/]+)(/versions)?(/\w+)?", path):
            subject, code = unquote(named[1]), 40401
            found = self.add(subject, posted) if posted and named[2] else self.subjects.get(subject)
        elif named := re.fullmatch(r"/schemas/(?:ids/(\d{1,10})|guids/(.+))", path):
            found, code = self._find(named[1] or named[2], query.get("subject")), 40403
        else:
            found, code = None, 404
        return (200, found) if found else (404, {"error_code": code, "message": "not found"})

    def _find(self, wanted, subject):
        """As Confluent's does: under the subject in any context, and else in the default one."""
        found = [s for s in self.schemas if wanted in (str(s["id"]), s["guid"])]
        own = (s for s in found if s["subject"].rpartition(":")[2] == subject)
        return next(own, None) or next((s for s in found if not context_of(s["subject"])), None)


def context_of(subject):
    return subject.rpartition(":")[0]


def _handler(registry):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self, posted=None):
            url, authorization = urlsplit(self.path), self.headers["Authorization"]
            query = dict(parse_qsl(url.query))
            status, reply = registry.answer(url.path, query, posted, authorization)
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
