import json
import re
import subprocess

from tests.admin.support import serving
from tests.api.support import ENABLED, TOKEN
from tests.harness.worker import ROOT


def test_the_example_gives_the_reply_that_is_shown(deployment):
    page = (ROOT / "docs/reference/api.md").read_text()
    start, request, reply = re.findall(r"```\w+\n(.*?)```", page, re.S)
    [event] = re.findall(r"echo '(.*)' \| streamcover send -", start)
    with serving(deployment, **ENABLED) as running:
        assert deployment.run("send", "-", stdin=event).returncode == 0
        running.consumed(1)
        script = request.replace(":9464", f":{running.service.port}")
        env = deployment.env(api_token=TOKEN) | {"no_proxy": "127.0.0.1"}
        answer = subprocess.run(["sh", "-c", script], env=env, capture_output=True, check=True)
    assert json.loads(answer.stdout) == json.loads(reply)
