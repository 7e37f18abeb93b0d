"""Whole processes on a real broker with TLS, logins and ACLs."""

import subprocess
from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from deploy.kafka.broker import Broker, free_port
from meshcast import MeshcastError
from meshcast.stream.kafka.client.admin_script import ACL_OPERATIONS
from meshcast.stream.kafka.client.cluster import Cluster
from meshcast.workspace.settings.kafka import Kafka
from tests.stream.kafka.client.identity import CLIENT_ID, CLIENT_SECRET, IdentityProvider
from tests.stream.kafka.rig import ProcessCluster, make_default_topics
from tests.support.city import live_square, with_webhook
from tests.support.processes import tool, wait_until
from tests.support.receiver import Receiver

pytestmark = pytest.mark.kafka
TOKEN_SECONDS = 8  # so that every connection must log in again while the test runs


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A broker whose plain listener is the administrator's, with the settings for its other one."""
    tool("java")
    tool("mvn")
    folder = tmp_path_factory.mktemp("secured")
    key = folder / "key.pem"
    certificate = folder / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=k -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [tool("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True
    )
    (folder / "store.pem").write_text(key.read_text() + certificate.read_text())
    address = f"127.0.0.1:{free_port()}"
    modules = "org.apache.kafka.common.security"
    properties = {
        "listeners": f"SASL_SSL://{address}",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{modules}.plain.PlainLoginModule required user_{CLIENT_ID}="{CLIENT_SECRET}";'
        ),
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
            f"{modules}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker";'
        ),
        "connections.max.reauth.ms": 3_600_000,  # a session then ends with its token
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    broker = Broker(folder / "kafka", extra=properties)
    broker.start()
    settings = {"security_protocol": "SASL_SSL", "username": CLIENT_ID, "ca_file": str(certificate)}
    yield broker, address, settings
    broker.stop(kill=True)


def grant_printed_acls(broker, prefix):
    acls = [
        ACL(
            f"User:{CLIENT_ID}",
            "*",
            ACLOperation[operation.replace("Configs", "_Configs").upper()],
            ACLPermissionType.ALLOW,
            ResourcePattern(
                ResourceType[resource.replace("-", "_").upper()],
                f"{prefix}.",
                ACLResourcePatternType.PREFIXED,
            ),
        )
        for resource, operations in ACL_OPERATIONS.items()
        for operation in operations
    ]
    with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        assert not admin.create_acls(acls)["failed"]


def test_oauth_with_only_the_rights_that_the_topics_command_prints(secured, tmp_path):
    broker, address, settings = secured
    with (
        IdentityProvider(TOKEN_SECONDS) as identity,
        Receiver() as receiver,
        ProcessCluster(broker, tmp_path, address) as rig,
    ):
        make_default_topics(broker, rig.prefix)
        grant_printed_acls(broker, rig.prefix)
        settings = settings | {"sasl_mechanism": "OAUTHBEARER", "oauth_token_url": identity.url}
        rig.env |= {f"MESHCAST_KAFKA_{name.upper()}": value for name, value in settings.items()}
        rig.env |= {"MESHCAST_KAFKA_PASSWORD": CLIENT_SECRET, "HOOK": receiver.url}
        worker = rig.start(with_webhook(live_square(tmp_path / "w", gate=900)).folder).ready()
        wait_until(lambda: worker.client.get("/api/v1/alerts").json()["alerts"])
        wait_until(lambda: worker.metric("deliveries_total", outcome="delivered"))
        wait_until(lambda: len(identity.forms) >= 3)
        sale = {"time": "2024-01-01 12:00", "site": "a", "sales": 1}
        assert worker.client.post("/api/v1/pos", json=sale).is_success
        wait_until(lambda: worker.metric("readings_total", feed="pos"))
        assert worker.metric("failures_total") == 0
        assert CLIENT_SECRET not in worker.output()


def test_a_wrong_password_and_a_missing_right_are_told_apart(secured, monkeypatch):
    broker, address, settings = secured
    settings = Kafka(**settings, sasl_mechanism="PLAIN", prefix="plain")
    monkeypatch.setenv("MESHCAST_KAFKA_PASSWORD", "guess")
    with pytest.raises(MeshcastError, match="Check the address, the protocol and the credentials"):
        Cluster(address, settings).prepare()
    monkeypatch.setenv("MESHCAST_KAFKA_PASSWORD", CLIENT_SECRET)
    with pytest.raises(MeshcastError, match=r"not create plain\.population.*`meshcast topics`"):
        Cluster(address, settings).prepare()
    grant_printed_acls(broker, "plain")
    make_default_topics(broker, "plain")
    Cluster(address, settings).prepare()
