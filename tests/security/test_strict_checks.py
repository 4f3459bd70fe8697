"""An authority that Java accepts, and that OpenSSL's strict checks refuse."""

import asyncio
import ssl
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from streamcover.kafka.cluster import Cluster
from streamcover.kafka.connection import ConnectionSettings
from streamcover.local.broker import Listener
from tests.harness.kafka import make_broker
from tests.harness.registry import Registry
from tests.harness.waiting import PATIENCE
from tests.rows.test_registry import read
from tests.security.secured import key_store_of


def authority_without_key_usage():
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=cluster-ca")
    days = now - timedelta(days=1), now + timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *days)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return trustme.CA.from_pem(certificate.public_bytes(pem), private)


@pytest.fixture
def strict(monkeypatch):
    """Gives any version of Python the defaults of 3.13."""
    create = ssl.create_default_context

    def create_strict(**options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", create_strict)
    return create_strict


async def test_it_is_trusted_for_the_brokers(tmp_path, strict):
    authority, listener = authority_without_key_usage(), Listener("SSL")
    ca_file, key_store = tmp_path / "ca.pem", tmp_path / "broker.pem"
    authority.cert_pem.write_to_path(ca_file)
    key_store.write_bytes(key_store_of(authority.issue_cert("127.0.0.1")))
    properties = {"ssl.keystore.type": "PEM", "ssl.keystore.location": key_store}
    with make_broker(tmp_path / "kafka", listeners={"TLS": listener}, properties=properties):
        with pytest.raises(ssl.SSLCertVerificationError):
            await asyncio.open_connection("127.0.0.1", listener.port, ssl=strict(cafile=ca_file))
        settings = ConnectionSettings(
            bootstrap_servers=listener.address, security_protocol="SSL", ssl_ca_file=ca_file
        )
        async with Cluster(settings) as cluster:
            assert list(cluster.brokers) == [1]


@pytest.mark.parametrize("by_the_system", [False, True])
async def test_it_is_trusted_for_the_schema_registry(tmp_path, strict, monkeypatch, by_the_system):
    authority, server = authority_without_key_usage(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(server)
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    if by_the_system:
        monkeypatch.setenv("SSL_CERT_FILE", str(ca_file))
    options = {} if by_the_system else {"schema_registry_ca_file": ca_file}
    with Registry(server) as registry:
        registry.add("edges-value", {"schema": '{"type":"map","values":"string"}'})
        value = b"\0\0\0\0\1\6\4op\14insert\2u\2a\2v\2b\0"
        record = SimpleNamespace(topic="edges", key=None, value=value, timestamp=0, headers=[])
        pipeline, _ = await asyncio.wait_for(read(registry.url, [record], **options), PATIENCE)
    assert pipeline.core.stats().edges == 1
