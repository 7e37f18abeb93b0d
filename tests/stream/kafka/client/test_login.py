import json
import os
import time
from unittest import mock

import pytest
from kafka.net.sasl import get_sasl_mechanism

from meshcast import MeshcastError
from meshcast.stream.kafka.client.login import login_options
from meshcast.workspace.settings.kafka import Kafka
from tests.stream.kafka.client.identity import CLIENT_ID, CLIENT_SECRET, IdentityProvider

MSK_HOST = "boot-abc.c1.kafka-serverless.ap-northeast-1.amazonaws.com"


def options_of(mechanism, servers="127.0.0.1:1", **settings):
    settings = {"security_protocol": "SASL_SSL", "sasl_mechanism": mechanism} | settings
    return login_options(Kafka(**settings), servers)


def first_message(options, host="127.0.0.1"):
    """What the client would send to a broker. Nothing is sent."""
    return get_sasl_mechanism(options["sasl_mechanism"])(host=host, **options).auth_bytes()


def test_a_token_is_reused_renewed_and_kept_through_an_outage(monkeypatch):
    monkeypatch.setenv("MESHCAST_KAFKA_PASSWORD", CLIENT_SECRET)
    with IdentityProvider(seconds=100) as identity:
        settings = {"oauth_token_url": identity.url, "username": CLIENT_ID, "oauth_scope": "kafka"}
        provider = options_of("OAUTHBEARER", **settings)["sasl_oauth_token_provider"]
        first = provider.token()
        assert identity.forms == [{"grant_type": "client_credentials", "scope": "kafka"}]
        began = time.time()
        identity.is_down = True
        with mock.patch("time.time", return_value=began + 80):
            assert provider.token() == first
        with (
            mock.patch("time.time", return_value=began + 101),
            pytest.raises(MeshcastError, match="answered 503"),
        ):
            provider.token()
        identity.is_down = False
        with mock.patch("time.time", return_value=began + 80):
            assert provider.token() != first

        monkeypatch.setenv("MESHCAST_KAFKA_PASSWORD", "guess")
        with pytest.raises(MeshcastError, match=r"answered 401\. Check kafka\.username") as caught:
            options_of("OAUTHBEARER", **settings)
        assert "guess" not in str(caught.value)


def test_a_token_file_is_read_at_each_login_and_sent_with_the_extensions(tmp_path):
    path = tmp_path / "token"
    path.write_text("old\n")
    extensions = "logicalCluster=lkc-1, identityPoolId=pool-2"
    options = options_of("OAUTHBEARER", oauth_token_file=str(path), oauth_extensions=extensions)
    path.write_text("\ufeffnew\r\n")
    fields = b"n,,", b"auth=Bearer new", b"logicalCluster=lkc-1", b"identityPoolId=pool-2"
    assert first_message(options) == b"\x01".join(fields) + b"\x01\x01"


@pytest.fixture
def no_aws(tmp_path):
    """An environment without AWS settings, in which botocore looks for none on the network."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    absent = str(tmp_path / "absent")
    files = dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"), absent)
    environment = kept | files | {"AWS_EC2_METADATA_DISABLED": "true"}
    with mock.patch.dict(os.environ, environment, clear=True):
        yield


def test_msk_iam_signs_for_the_region_in_the_brokers_address(no_aws):
    os.environ.update(AWS_ACCESS_KEY_ID="KEY", AWS_SECRET_ACCESS_KEY="secret")
    signed = json.loads(first_message(options_of("AWS_MSK_IAM", f"{MSK_HOST}:9098"), MSK_HOST))
    key, _, *scope = signed["x-amz-credential"].split("/")
    assert [key, *scope] == ["KEY", "ap-northeast-1", "kafka-cluster", "aws4_request"]


@pytest.mark.parametrize(
    ("mechanism", "settings", "cause"),
    [
        ("PLAIN", {}, "kafka.username"),
        ("OAUTHBEARER", {}, "kafka.oauth_token_url"),
        ("OAUTHBEARER", {"oauth_token_file": "absent"}, "oauth_token_file: absent"),
        ("AWS_MSK_IAM", {"security_protocol": "PLAINTEXT"}, "SASL_SSL"),
        ("AWS_MSK_IAM", {}, "AWS_DEFAULT_REGION"),
        ("AWS_MSK_IAM", {"servers": MSK_HOST}, "no AWS credentials"),
    ],
)
def test_what_a_login_lacks_is_named(no_aws, mechanism, settings, cause):
    with pytest.raises(MeshcastError, match=cause):
        options_of(mechanism, **settings)
