"""A loopback TCP proxy whose connections can be cut, held up or forgotten."""

import socket
import threading
import time
from contextlib import suppress

from streamcover.local.broker import Listener
from streamcover.local.ports import LOOPBACK, free_port


class _Link:
    """One connection's two sockets."""

    def __init__(self, client, server):
        self.ends = client, server
        self.opened_at = self.active_at = time.monotonic()
        self.forgotten = False
        self.flowing = threading.Event()
        self.flowing.set()


class Proxy:
    """Forwards `port` to `target_port`. Give `listener()` to a broker, and it advertises us."""

    def __init__(self, target_port=None):
        self.idle_timeout = float("inf")
        """A connection that has been idle for this long is forgotten."""
        self.swallowed = 0
        """How many writes have gone into forgotten connections."""
        self.accepted = 0
        """How many connections have been made to it."""
        self.target_port = target_port or free_port()
        self._server = socket.create_server((LOOPBACK, 0))
        self.port = self._server.getsockname()[1]
        self.bootstrap_servers = f"{LOOPBACK}:{self.port}"
        self._connections = set()
        self._lock = threading.Lock()
        self._flowing = threading.Event()
        self._flowing.set()
        self._refusing = self._closed = False
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def listener(self, protocol="PLAINTEXT"):
        return Listener(protocol, self.target_port, advertised_port=self.port)

    def cut(self):
        """Break every open connection, and return how many there were."""
        with self._lock:
            for link in self._connections:
                _shut(link.ends)
            return len(self._connections)

    def refuse(self):
        """Cut the open connections, and every new one until `heal`."""
        self._refusing = True
        return self.cut()

    def stall(self):
        """Keep connections open, but hold their bytes until `heal`."""
        self._flowing.clear()

    def forget(self, idle):
        """Drop whatever connections idle for that many seconds carry from now on, in silence."""
        with self._lock:
            old = [c for c in self._connections if time.monotonic() - c.active_at >= idle]
        for link in old:
            link.forgotten = True
        return len(old)

    def ages(self):
        """For how many seconds each connection has been open, unless it is forgotten."""
        with self._lock:
            return [time.monotonic() - c.opened_at for c in self._connections if not c.forgotten]

    def delay(self):
        """Hold the bytes of the connections that are open now until `heal`. New ones work."""
        with self._lock:
            for link in self._connections:
                link.flowing.clear()

    def heal(self):
        self._refusing = False
        with self._lock:
            for link in self._connections:
                link.flowing.set()
        self._flowing.set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closed = True
        socket.create_connection((LOOPBACK, self.port)).close()
        self._acceptor.join()
        self._server.close()
        self.refuse()
        self.heal()

    def _accept(self):
        while True:
            client, _ = self._server.accept()
            if self._closed:
                client.close()
                return
            self.accepted += 1
            threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        target = LOOPBACK, self.target_port
        with suppress(OSError), client, socket.create_connection(target) as server:
            self._relay(_Link(client, server))

    def _relay(self, link):
        with self._lock:
            if self._refusing:
                return
            self._connections.add(link)
        replies = threading.Thread(target=self._pump, args=(link, *link.ends[::-1]), daemon=True)
        replies.start()
        self._pump(link, *link.ends)
        replies.join()
        with self._lock:
            self._connections.remove(link)

    def _pump(self, link, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                link.forgotten |= time.monotonic() - link.active_at > self.idle_timeout
                if link.forgotten:
                    self.swallowed += 1
                    continue
                self._flowing.wait()
                link.flowing.wait()
                sink.sendall(data)
                link.active_at = time.monotonic()
        _shut((source, sink))


def _shut(pair):
    for end in pair:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
