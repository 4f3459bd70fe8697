"""One broker with a listener for each way of signing in, and the standard authorizer."""

import base64
import json
import time
from datetime import datetime

import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography.hazmat.primitives import serialization

from streamcover.local.broker import Listener
from tests.harness.kafka import make_broker
from tests.harness.topics import Topics
from tests.harness.waiting import PATIENCE, wait_until

PASSWORD = "s3cret-Pa55 é,=word"
KEY_PASSWORD = "s3cret-key-phrase"
SESSION_SECONDS = 1.5
_LOGIN = "org.apache.kafka.common.security"
_OPERATIONS = {
    "Read": AclOperation.READ,
    "Write": AclOperation.WRITE,
    "Create": AclOperation.CREATE,
    "Delete": AclOperation.DELETE,
    "Alter": AclOperation.ALTER,
    "Describe": AclOperation.DESCRIBE,
    "DescribeConfigs": AclOperation.DESCRIBE_CONFIGS,
}
_RESOURCES = {
    "topic": ResourceType.TOPIC,
    "group": ResourceType.GROUP,
    "transactional id": ResourceType.TRANSACTIONAL_ID,
}


def token(subject="service", lifetime=3600):
    """An unsigned JWT, which Kafka's default validator takes."""
    now = int(time.time())
    parts = {"alg": "none"}, {"sub": subject, "iat": now - 7200, "exp": now + lifetime}
    encoded = (base64.urlsafe_b64encode(json.dumps(part).encode()) for part in parts)
    return "".join(part.decode().rstrip("=") + "." for part in encoded)


def service_rights(deployment):
    """The least that the service needs once its topics exist, as the security guide lists it."""
    both = deployment.output_topic, deployment.assignment_topic, deployment.state_topic
    return [
        ("Read", "topic", deployment.input_topic),
        *((operation, "topic", name) for name in both for operation in ("Read", "Write")),
        ("Write", "topic", deployment.dead_letter_topic),
        ("Read", "group", deployment.group),
        ("Write", "transactional id", f"{deployment.group}-"),
    ]


def create_topics(deployment):
    for name in (deployment.output_topic, deployment.assignment_topic, deployment.state_topic):
        deployment.topics.create(name, 1, {"cleanup.policy": "compact"})
    deployment.topics.create(deployment.dead_letter_topic)


class Secured:
    """The harness reaches it as ANONYMOUS on the PLAINTEXT listener, and may do anything."""

    def __init__(self, directory):
        self.directory = directory
        self.authority = trustme.CA()
        self.ca_file = self.write("ca.pem", self.authority.cert_pem.bytes())
        self.listeners = {
            "TLS": Listener("SSL"),
            "MUTUAL": Listener("SSL"),
            "EXPIRED": Listener("SSL"),
            "SASL": Listener("SASL_SSL"),
            "CLEAR": Listener("SASL_PLAINTEXT"),
            "BRIEF": Listener("SASL_SSL"),
            "ASTRAY": Listener(advertised_port=Listener().port),
        }
        self.broker = make_broker(
            directory / "kafka", listeners=self.listeners, properties=self._properties()
        )
        self.bootstrap_servers = self.broker.bootstrap_servers

    def __enter__(self):
        self.broker.start()
        self.admin = Topics(self.bootstrap_servers).admin
        self.set_password("service", PASSWORD)
        return self

    def __exit__(self, *_):
        self.broker.kill()

    def write(self, name, content):
        """Replace a file in one step, as Kubernetes does."""
        scratch = self.directory / f"{name}.new"
        scratch.write_bytes(content if isinstance(content, bytes) else content.encode())
        return scratch.replace(self.directory / name)

    def at(self, listener, **settings):
        """Settings for a listener, short of any credentials."""
        chosen = self.listeners[listener]
        base = {"bootstrap_servers": f"127.0.0.1:{chosen.port}"}
        base["security_protocol"] = chosen.protocol
        return base | ({"ssl_ca_file": self.ca_file} if "SSL" in chosen.protocol else {}) | settings

    def by_password(self, mechanism="SCRAM-SHA-256", listener="SASL", user="service", **settings):
        secret = {} if "sasl_password_file" in settings else {"sasl_password": PASSWORD}
        return self.at(listener, sasl_mechanism=mechanism, sasl_username=user, **secret | settings)

    def by_token(self, listener="SASL", **settings):
        return self.at(listener, sasl_mechanism="OAUTHBEARER", **settings)

    def by_certificate(self, name, *, authority=None, password=None):
        issued = (authority or self.authority).issue_cert("client.test", common_name="service")
        key = _pkcs8(issued, password)
        return self.at(
            "MUTUAL",
            ssl_cert_file=self.write(f"{name}.crt", issued.cert_chain_pems[0].bytes()),
            ssl_key_file=self.write(f"{name}.key", key),
        )

    def set_password(self, user, password):
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            info = ScramCredentialInfo(mechanism, 4096)
            change = UserScramCredentialUpsertion(user, info, password.encode())
            self.admin.alter_user_scram_credentials([change])[user].result(PATIENCE)
        # The broker applies metadata in order, so once it shows this ACL it has the password.
        self.grant("nobody", [("Read", "topic", f"mark-{time.time_ns()}")])

    def grant(self, user, rights):
        bindings = [AclBinding(*_binding(user, *right)) for right in rights]
        for future in self.admin.create_acls(bindings).values():
            future.result(PATIENCE)
        wait_until(lambda: all(self._has(user, r) for r in rights), "the ACLs", interval=0.02)

    def revoke(self, user, right):
        [future] = self.admin.delete_acls([AclBindingFilter(*_binding(user, *right))]).values()
        assert future.result(PATIENCE)
        wait_until(lambda: not self._has(user, right), "the ACL to go", interval=0.02)

    def _has(self, user, right):
        return self.admin.describe_acls(AclBindingFilter(*_binding(user, *right))).result(PATIENCE)

    def _key_store(self, name, **options):
        issued = self.authority.issue_cert("127.0.0.1", **options)
        return self.write(name, key_store_of(issued))

    def _properties(self):
        long_ago = {"not_before": datetime(2001, 1, 1), "not_after": datetime(2002, 1, 1)}
        properties = {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "num.network.threads": 1,
            "connection.failed.authentication.delay.ms": 0,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self._key_store("broker.pem"),
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "ssl.principal.mapping.rules": "RULE:^.*CN=([^,]*).*$/$1/,DEFAULT",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.expired.ssl.keystore.location": self._key_store("old.pem", **long_ago),
            "listener.name.brief.connections.max.reauth.ms": int(SESSION_SECONDS * 1000),
        }
        logins = {
            "PLAIN": f'{_LOGIN}.plain.PlainLoginModule required user_service="{PASSWORD}";',
            "SCRAM-SHA-256": f"{_LOGIN}.scram.ScramLoginModule required;",
            "SCRAM-SHA-512": f"{_LOGIN}.scram.ScramLoginModule required;",
            "OAUTHBEARER": f"{_LOGIN}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";',
        }
        offered = {"sasl": list(logins), "brief": list(logins), "clear": ["PLAIN", "SCRAM-SHA-256"]}
        for listener, mechanisms in offered.items():
            properties[f"listener.name.{listener}.sasl.enabled.mechanisms"] = mechanisms
            for name in mechanisms:
                properties[f"listener.name.{listener}.{name.lower()}.sasl.jaas.config"] = logins[
                    name
                ]
        return properties


def _binding(user, operation, kind, name):
    pattern = ResourcePatternType.PREFIXED if name.endswith("-") else ResourcePatternType.LITERAL
    allowed = _OPERATIONS[operation], AclPermissionType.ALLOW
    return _RESOURCES[kind], name, pattern, f"User:{user}", "*", *allowed


def key_store_of(issued):
    return _pkcs8(issued) + issued.cert_chain_pems[0].bytes()


def _pkcs8(issued, password=None):
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    protection = serialization.NoEncryption()
    if password:
        protection = serialization.BestAvailableEncryption(password.encode())
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, protection
    )
