"""The client options for TLS and for each way of logging in to the brokers."""

import importlib.util
import os
import re
from pathlib import Path
from typing import Any

from meshcast.errors import MeshcastError
from meshcast.stream.kafka.client.oauth import ClientCredentials, TokenFile, TokenProvider
from meshcast.workspace.settings.kafka import ENV_PREFIX, Kafka

_MSK_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")


def login_options(settings: Kafka, servers: str) -> dict[str, Any]:
    """Raises if something that the chosen protocol and mechanism need is missing."""
    options: dict[str, Any] = {"security_protocol": settings.security_protocol}
    if settings.sasl_mechanism == "AWS_MSK_IAM":
        _prepare_aws(settings, servers)
    if settings.security_protocol.startswith("SASL"):
        options["sasl_mechanism"] = settings.sasl_mechanism
        if settings.sasl_mechanism == "OAUTHBEARER":
            options["sasl_oauth_token_provider"] = _token_provider(settings)
        elif settings.sasl_mechanism != "AWS_MSK_IAM":
            username, password = _credentials(settings)
            options |= {"sasl_plain_username": username, "sasl_plain_password": password}
    if settings.security_protocol.endswith("SSL"):
        options |= _tls_options(settings)
    return options


def _tls_options(settings: Kafka) -> dict[str, str | None]:
    files = {
        "ssl_cafile": settings.ca_file,
        "ssl_certfile": settings.certificate_file,
        "ssl_keyfile": settings.key_file or settings.certificate_file,
    }
    for path in filter(None, files.values()):
        if not Path(path).is_file():
            raise MeshcastError(f"The Kafka settings name {path}, which is not a file.")
    return files | {"ssl_password": os.environ.get(f"{ENV_PREFIX}KEY_PASSWORD")}


def _credentials(settings: Kafka) -> tuple[str, str]:
    password = os.environ.get(f"{ENV_PREFIX}PASSWORD")
    if not settings.username or not password:
        raise MeshcastError(f"SASL needs the kafka.username setting and {ENV_PREFIX}PASSWORD.")
    return settings.username, password


def _token_provider(settings: Kafka) -> TokenProvider:
    provider: TokenProvider
    if settings.oauth_token_file:
        provider = TokenFile(settings)
    elif settings.oauth_token_url:
        provider = ClientCredentials(settings, *_credentials(settings))
    else:
        raise MeshcastError(
            "OAUTHBEARER needs the kafka.oauth_token_url or the kafka.oauth_token_file setting."
        )
    provider.token()  # now, since the client would report a failure only as a time-out
    return provider


def _prepare_aws(settings: Kafka, servers: str) -> None:
    """The client signs in by itself with botocore's credentials and region, if it can find them."""
    if settings.security_protocol != "SASL_SSL":
        raise MeshcastError("AWS_MSK_IAM needs kafka.security_protocol to be SASL_SSL.")
    if importlib.util.find_spec("botocore") is None:
        raise MeshcastError("AWS_MSK_IAM needs botocore. Install meshcast with its `aws` extra.")
    from botocore.exceptions import BotoCoreError  # noqa: PLC0415
    from botocore.session import Session  # noqa: PLC0415

    # botocore ignores AWS_REGION, which is the one that ECS sets.
    in_address = _MSK_HOST.search(servers)
    if region := in_address[1] if in_address else os.environ.get("AWS_REGION"):
        os.environ.setdefault("AWS_DEFAULT_REGION", region)
    session = Session()
    try:
        if not session.get_config_variable("region"):
            raise MeshcastError("AWS_MSK_IAM needs the cluster's region in AWS_DEFAULT_REGION.")
        if session.get_credentials() is None:
            raise MeshcastError(
                "AWS_MSK_IAM found no AWS credentials. Give this process a role, a profile, or "
                "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
    except BotoCoreError as error:
        raise MeshcastError(f"AWS_MSK_IAM could not get AWS credentials: {error}") from error
