import json

from streamcover.api import token
from tests.admin.support import Running, command, serving
from tests.api.support import DOCUMENT, TOKEN, Api, validator


def test_it_is_off_unless_enabled(deployment):
    with serving(deployment, api_token=TOKEN) as running:
        api = Api(running.service.port)
        assert api.raw("/v1/graphs")[0] == api.raw("/v1/openapi.json")[0] == 404


def test_enabling_it_needs_one_usable_token(deploy, tmp_path):
    deployment = deploy(partitions=0, api_enabled=True)
    assert "needs a token" in command(deployment, "run", status=2).stderr
    both = command(deployment, "run", status=2, api_token=TOKEN, api_token_file="x").stderr
    assert "only one" in both
    assert TOKEN not in both
    assert "--api-token " not in command(deployment, "run", "--help").stdout
    (empty := tmp_path / "empty").write_text("\n")
    for setting, words in (
        ({"api_token_file": TOKEN}, "cannot be read"),
        ({"api_token_file": empty}, "is empty"),
        ({"api_token": " "}, "visible ASCII"),
        ({"api_token": f"{TOKEN} é"}, "visible ASCII"),
    ):
        running = Running(deployment, **setting)
        running.thread.join()
        assert words in str(running.service.error)
        assert TOKEN not in str(running.service.error)


def test_only_the_token_opens_it_and_it_is_never_repeated(deployment):
    worker = deployment.start("--api-enabled", api_token=TOKEN, log_level="debug").wait_ready()
    api, replies = Api(worker.port), []
    wrong = (
        None,
        "Bearer",
        TOKEN,
        f"Basic {TOKEN}",
        f"Bearer {TOKEN}x",
        f"Bearer {TOKEN[:-1]}",
        "Bearer é",
    )
    for path in DOCUMENT["paths"]:
        for authorization in wrong:
            status, body, headers = api.raw(path, authorization=authorization)
            assert (status, headers["WWW-Authenticate"]) == (401, "Bearer")
            _, version, route = path.split("/")
            validator(route, 401, version).validate(json.loads(body))
            replies.append(body)
    assert api.raw("/v1/graphs", authorization=f"bearer {TOKEN}")[0] == 200
    assert api.raw(f"/v1/graphs?access_token={TOKEN}", authorization=None)[0] == 401
    for target in (TOKEN, f"graphs?{TOKEN}", f"graphs?limit={TOKEN}", f"graph?graph={TOKEN}"):
        replies.append(api.raw(f"/v1/{target}")[1])
    # A token pasted from a file with its line ending, and a header with no colon.
    for line in (f"Authorization: Bearer {TOKEN}\r", f"Authorization Bearer {TOKEN}"):
        with api.open(f"GET /v1/graphs HTTP/1.1\r\nHost: x\r\n{line}\r\n\r\n".encode()) as client:
            replies.append(client.makefile("rb").read())
        assert b" 400 " in replies[-1]
    replies.append(api.raw("/metrics", authorization=None)[1])
    assert b"streamcover_cover_cost" in replies[-1]
    assert worker.terminate() == 0
    assert TOKEN not in worker.output() + b"".join(replies).decode()


def test_the_file_is_followed(deployment, tmp_path, monkeypatch):
    monkeypatch.setattr(token, "_REREAD_SECONDS", 0)
    (file := tmp_path / "token").write_bytes(b"\xef\xbb\xbffirst\r\n")
    with serving(deployment, api_enabled=True, api_token_file=file) as running:

        def statuses():
            api = Api(running.service.port)
            offers = "Bearer first", "Bearer second", "Bearer "
            return [api.raw("/v1/graphs", authorization=offer)[0] for offer in offers]

        assert statuses() == [200, 401, 401]
        file.write_text("")
        assert statuses() == [503, 503, 503]
        file.write_text("second")
        assert statuses() == [401, 200, 401]
