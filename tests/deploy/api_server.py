"""Just enough of Kubernetes' API, on loopback, for Helm's `lookup` to find one Deployment."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from streamcover.local.ports import LOOPBACK


def _discovery(objects):
    replies = {"/version": {"major": "1", "minor": "31", "gitVersion": "v1.31.0"}}
    groups = []
    for full in {item["apiVersion"] for item in objects}:
        group, _, version = full.rpartition("/")
        kinds = {item["kind"] for item in objects if item["apiVersion"] == full}
        resources = [
            {"name": f"{kind.lower()}s", "kind": kind, "namespaced": True, "verbs": ["get"]}
            for kind in kinds
        ]
        listing = {"kind": "APIResourceList", "groupVersion": full, "resources": resources}
        replies[f"/apis/{full}" if group else f"/api/{full}"] = listing
        if group:
            groups.append({"name": group, "versions": [{"groupVersion": full, "version": version}]})
    return replies | {
        "/api": {"kind": "APIVersions", "versions": ["v1"]},
        "/apis": {"kind": "APIGroupList", "groups": groups},
    }


@contextmanager
def api_server(folder, installed):
    """Knows the kinds of a rendered chart, and holds its Deployment. Gives a kubeconfig's path."""
    name = installed["Deployment"]["metadata"]["name"]
    replies = _discovery(installed.values())
    replies[f"/apis/apps/v1/namespaces/graphs/deployments/{name}"] = installed["Deployment"]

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
