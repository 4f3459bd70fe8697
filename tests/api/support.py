"""A client that holds every reply against the committed OpenAPI document."""

import functools
import http.client
import json
import socket
from collections import Counter, defaultdict
from contextlib import contextmanager
from fractions import Fraction
from math import inf
from urllib.parse import urlencode

import pytest
from jsonschema import Draft202012Validator

from tests.admin.support import Running
from tests.harness.waiting import PATIENCE
from tests.harness.worker import ROOT

TOKEN = "s3cret-t0ken"
ENABLED = {"api_enabled": True, "api_token": TOKEN}
DOCUMENT = json.loads((ROOT / "schemas" / "openapi.json").read_text())


@functools.cache
def validator(route, status, version="v1"):
    """Stricter than the document, which leaves room for fields to be added."""
    components = DOCUMENT["components"]
    responses = DOCUMENT["paths"][f"/{version}/{route}"]["get"]["responses"]
    response = responses[str(status)]
    if "$ref" in response:
        response = components["responses"][response["$ref"].rpartition("/")[2]]
    closed = {n: s | {"additionalProperties": False} for n, s in components["schemas"].items()}
    schema = response["content"]["application/json"]["schema"]
    return Draft202012Validator(schema | {"components": {"schemas": closed}})


class Api:
    def __init__(self, port, version="v1"):
        self.port, self.version = port, version

    def raw(self, target, method="GET", authorization=f"Bearer {TOKEN}"):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            headers = {"Authorization": authorization} if authorization else {}
            connection.request(method, target, headers=headers)
            reply = connection.getresponse()
            return reply.status, reply.read(), reply.headers
        finally:
            connection.close()

    def ask(self, route, **query):
        """The status and the reply, whose decimals are exact."""
        status, body, _ = self.raw(f"/{self.version}/{route}?{urlencode(query, doseq=True)}")
        if len(body) < 200_000:
            validator(route, status, self.version).validate(json.loads(body))
        return status, json.loads(body, parse_float=Fraction)

    def get(self, route, **query):
        status, reply = self.ask(route, **query)
        assert status == 200, reply
        return reply

    def only(self, route, **query):
        [part] = self.get(route, **query)["parts"]
        return part

    def error(self, route, **query):
        status, reply = self.ask(route, **query)
        return status, reply.get("error")

    def pages(self, route, **query):
        pages = [self.get(route, **query)]
        while cursor := pages[-1]["next"]:
            pages.append(self.get(route, **query, cursor=cursor))
        return pages

    def items(self, route, field, **query):
        """Each item of each page, with its partition."""
        parts = [part for page in self.pages(route, **query) for part in page["parts"]]
        return [(part["partition"], item) for part in parts for item in part[field]]

    def open(self, head):
        """Send bytes from a client that takes little before it has to read."""
        client = socket.socket()
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.settimeout(PATIENCE)
        client.connect(("127.0.0.1", self.port))
        client.sendall(head)
        return client


def check_certificate(part):
    """Nothing from the product: the cover is valid, and the dual values are feasible."""
    vertices = {vertex["vertex"]: vertex for vertex in part["vertices"]}
    loads, incident = Counter(), defaultdict(list)
    numbered = defaultdict(lambda: defaultdict(list))
    for edge in part["edges"]:
        assert edge["owner"] in edge["endpoints"]
        assert edge["dual"] >= 0
        loads[edge["owner"]] += edge["demand"]
        if edge["copy"] is not None:
            numbered[edge["owner"]][edge["copy"]].append(edge["demand"])
        for end in edge["endpoints"]:
            incident[end].append((float(edge["dual"]) / float(edge["demand"]), edge["demand"]))
    assert incident.keys() <= vertices.keys()
    for name, vertex in vertices.items():
        load, room = loads[name], vertex["capacity"]
        assert vertex["load"] == load
        needed = vertex["copies"] - vertex["idle"]
        if numbered[name]:
            check_copies(vertex, numbered[name])
        else:
            assert needed == (int(load > 0) if room is None else -(-load // room))
        collected = 0
        for price, demand in sorted(incident[name], reverse=True):
            taken = demand if room is None else min(demand, room)
            collected += price * float(taken)
            room = room and room - taken
        assert collected <= float(vertex["cost"]) * (1 + 1e-9)
    cost = sum(vertex["cost"] * vertex["copies"] for vertex in vertices.values())
    assert float(part["cost"]) == pytest.approx(float(cost))
    assert float(part["lower_bound"]) == pytest.approx(sum(float(e["dual"]) for e in part["edges"]))
    assert 0 < part["lower_bound"] <= part["cost"]


def check_copies(vertex, demands):
    """`demands` has those of each numbered copy's edges."""
    assert sum(map(sum, demands.values())) == vertex["load"]
    assert set(demands) <= set(range(vertex["copies"]))
    overloaded = [each for each in demands.values() if sum(each) > (vertex["capacity"] or inf)]
    assert [len(each) for each in overloaded] == [1] * len(overloaded)
    assert len(overloaded) <= vertex["excess"]


@contextmanager
def replicas(deployment, *settings):
    """One service for each of `settings`, once they have shared the partitions out."""
    services = [Running(deployment, **ENABLED | each) for each in settings]

    def settled():
        statuses = [each.service.status for each in services]
        owned = [number for status in statuses for number in list(status.partitions)]
        ready = all(
            s.service.status.partitions and not s.call(s.service.status.why_not_ready)
            for s in services
        )
        return ready and len(set(owned)) == len(owned)

    try:
        for each in services:
            each.until(lambda each=each: each.service.status.member, "membership")
        services[0].until(settled, "the rebalance")
        yield services
    finally:
        for each in services:
            each.stop()


def whole(running):
    return Api(running.service.port, "v2")
