"""Just enough of Kubernetes' API, on loopback, for Helm's `lookup` to find one Deployment."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from streamcover.local.ports import LOOPBACK


@contextmanager
def api_server(folder, name, spec):
    """Gives the path of a kubeconfig that leads to it."""
    kind = {"name": "deployments", "kind": "Deployment", "namespaced": True, "verbs": ["get"]}
    replies = {
        "/apis/apps/v1": {
            "kind": "APIResourceList",
            "groupVersion": "apps/v1",
            "resources": [kind],
        },
        f"/apis/apps/v1/namespaces/graphs/deployments/{name}": {
            "apiVersion": "apps/v1",
            "kind": "Deployment",
            "spec": spec,
        },
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            reply = replies.get(self.path.partition("?")[0])
            self.send_response(200 if reply else 404)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(reply or {}).encode())

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        cluster = {"server": f"http://{LOOPBACK}:{server.server_port}"}
        config = {
            "clusters": [{"name": "c", "cluster": cluster}],
            "contexts": [{"name": "c", "context": {"cluster": "c"}}],
            "current-context": "c",
        }
        (folder / "kubeconfig").write_text(json.dumps(config))
        try:
            yield folder / "kubeconfig"
        finally:
            server.shutdown()
