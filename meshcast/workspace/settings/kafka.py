"""Settings: the Kafka cluster. Each can also be given as MESHCAST_KAFKA_<NAME>."""

from typing import Literal

from pydantic import Field

from meshcast.workspace.settings.section import Section

ENV_PREFIX = "MESHCAST_KAFKA_"


class Kafka(Section):
    """How to reach the brokers, and how the work is divided between workers."""

    prefix: str = Field(
        default="meshcast", pattern=r"^[A-Za-z0-9._-]{1,200}$", description="of topics and groups"
    )
    partitions: int = Field(
        default=12, ge=1, le=1000, description="of new topics; the most workers that can share"
    )
    replicas: int | None = Field(
        default=None, ge=1, description="of new topics; by default 3, or every broker if fewer"
    )
    region_km: int | None = Field(
        default=None, ge=10, multiple_of=10, description="by default 10, or 40 from 2,000 sites"
    )
    settle_seconds: float = Field(
        default=3, ge=0, description="a complete step still waits this long for stragglers"
    )
    session_seconds: float = Field(
        default=15, ge=1, description="of silence, before a worker's regions move on"
    )
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = Field(
        default="PLAINTEXT", description="or SSL, SASL_PLAINTEXT, SASL_SSL"
    )
    sasl_mechanism: Literal[
        "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"
    ] = Field(
        default="SCRAM-SHA-512", description="or SCRAM-SHA-256, PLAIN, OAUTHBEARER, AWS_MSK_IAM"
    )
    username: str | None = Field(
        default=None, description="or OAuth's client id; with MESHCAST_KAFKA_PASSWORD"
    )
    oauth_token_url: str | None = Field(
        default=None, pattern=r"^https?://", description="for the client credentials grant"
    )
    oauth_scope: str | None = Field(default=None, description="if the identity provider needs one")
    oauth_token_file: str | None = Field(
        default=None, description="instead of the URL: a token that another program renews"
    )
    oauth_extensions: str | None = Field(
        default=None,
        pattern=r"^ *[A-Za-z]+ *=[^,]+(, *[A-Za-z]+ *=[^,]+)*$",
        description="such as logicalCluster=lkc-1,identityPoolId=pool-1",
    )
    ca_file: str | None = Field(default=None, description="PEM; by default the system's")
    certificate_file: str | None = Field(default=None, description="PEM, for mutual TLS")
    key_file: str | None = Field(default=None, description="with MESHCAST_KAFKA_KEY_PASSWORD")
