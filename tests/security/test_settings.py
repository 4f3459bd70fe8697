import re
import tomllib
import traceback

import pytest
from click.testing import CliRunner
from pydantic import ValidationError

from streamcover.cli.main import main
from streamcover.client import ConnectionSettings, StreamcoverError
from tests.harness.worker import ROOT
from tests.security.secured import KEY_PASSWORD, PASSWORD

SECRET = "s3cret"
SCRAM = {"security_protocol": "sasl_ssl", "sasl_mechanism": "scram-sha-512", "sasl_username": "u"}
OAUTH = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}
TLS = {"security_protocol": "SSL"}


def told(error):
    """All that a traceback would show of the error and its causes, less our source lines."""
    messages = []
    while error:
        messages += traceback.format_exception_only(error)
        error = error.__cause__ or error.__context__
    return "".join(messages)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sasl_password": PASSWORD}, "sasl_password would be ignored .* SASL_SSL"),
        (TLS | {"sasl_username": "u"}, "sasl_username would be ignored"),
        ({"ssl_ca_file": "ca.pem"}, "ssl_ca_file would be ignored .* set it to SSL"),
        ({"security_protocol": "SASL_SSL"}, "needs sasl_mechanism"),
        (SCRAM, "needs sasl_password or sasl_password_file"),
        (SCRAM | {"sasl_password": ""}, "needs sasl_password or"),
        (SCRAM | {"sasl_username": None, "sasl_password": PASSWORD}, "needs sasl_username"),
        (SCRAM | {"sasl_password": PASSWORD, "sasl_password_file": "p"}, "only one of"),
        (SCRAM | {"sasl_password": PASSWORD, "sasl_token_file": "t"}, "not use sasl_token_file"),
        (OAUTH, "needs sasl_token_file or sasl_token_provider"),
        (OAUTH | {"sasl_token_file": "t", "sasl_password": PASSWORD}, "not use sasl_password"),
        (TLS | {"ssl_key_password": KEY_PASSWORD}, "needs ssl_cert_file"),
        ({"bootstrap_servers": f"user:{SECRET}@kafka:9092"}, "takes no credentials"),
        ({"bootstrap_servers": "SASL_SSL://kafka:9092"}, "with no scheme"),
        ({"bootstrap_servers": "kafka:65536"}, "not host:port"),
        ({"bootstrap_servers": "a:1 b:2"}, "not host:port"),
        ({"bootstrap_servers": " , "}, "names no broker"),
    ],
)
def test_contradictions_are_named_and_show_no_secret(settings, cause):
    with pytest.raises(ValidationError, match=cause) as error:
        ConnectionSettings(**settings)
    assert SECRET not in told(error.value)


@pytest.mark.parametrize(
    ("settings", "content", "cause"),
    [
        (SCRAM | {"sasl_password_file": SECRET}, b"", "sasl_password_file cannot be read"),
        (SCRAM | {"sasl_password_file": "file"}, b"\n", "is empty"),
        (SCRAM | {"sasl_password_file": "file"}, b"s3cret\xff", "not UTF-8"),
        (OAUTH | {"sasl_token_file": "file"}, b"Bearer s3cret", "the token alone"),
        (OAUTH | {"sasl_token_provider": SECRET}, b"", "module:attribute"),
        (OAUTH | {"sasl_token_provider": "no_such:thing"}, b"", "no module no_such"),
        (OAUTH | {"sasl_token_provider": "math:pi"}, b"", "neither a function"),
        (TLS | {"ssl_ca_file": "file"}, b"s3cret", "no PEM certificate"),
        (TLS | {"ssl_cert_file": "file"}, b"s3cret", "not a PEM certificate"),
        (TLS | {"ssl_cert_file": "file", "ssl_key_file": SECRET}, b"", "ssl_key_file cannot be"),
    ],
)
def test_useless_files_are_named_and_not_quoted(settings, content, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(StreamcoverError, match=cause) as error:
        ConnectionSettings(**settings).client_options()
    assert SECRET not in told(error.value)


def test_a_password_file_loses_only_its_line_break_and_is_read_again(tmp_path):
    settings = ConnectionSettings(**SCRAM, sasl_password_file=tmp_path / "password")
    for content, password in ((b"\xef\xbb\xbf one \r\n", " one "), (b"two", "two")):
        (tmp_path / "password").write_bytes(content)
        assert settings.client_options()["sasl_plain_password"] == password


def test_printing_the_settings_shows_no_secret():
    settings = ConnectionSettings(**SCRAM, sasl_password=PASSWORD)
    shown = f"{settings} {settings!r} {settings.model_dump_json()} {settings.client_options()}"
    assert "SCRAM-SHA-512" in shown
    assert SECRET not in shown


@pytest.mark.parametrize("command", ["run", "send", "watch", "doctor"])
def test_secrets_have_no_flag(command):
    flags = CliRunner().invoke(main, [command, "--help"]).output.split()
    assert {"--sasl-password-file", "--ssl-key-password-file"} <= set(flags)
    assert {"--sasl-password", "--ssl-key-password"}.isdisjoint(flags)


async def test_the_examples_in_the_manual(tmp_path, monkeypatch):
    page = (ROOT / "docs/guides/security.md").read_text()
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL))
    assert ConnectionSettings(**tomllib.loads(blocks["toml"])).uses_tls
    assert [name for name in ConnectionSettings.model_fields if name not in page] == []

    (tmp_path / "manual_tokens.py").write_text(blocks["python"])
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("KAFKA_TOKEN", "a.b.c")
    settings = ConnectionSettings(**OAUTH, sasl_token_provider="manual_tokens:token")
    assert await settings.client_options()["sasl_oauth_token_provider"].token() == "a.b.c"
