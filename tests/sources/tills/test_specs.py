"""The requests, and the stand-ins' replies, against the services' published specifications."""

import json

import jsonschema
import pytest

from meshcast.workspace.schema import SITES
from tests.sources.tills.shop import Shop
from tests.support.service import Response
from tests.support.tills import VARIABLE, MockSquare, MockToast

pytestmark = [pytest.mark.real_data, pytest.mark.usefixtures("no_waits")]


@pytest.fixture
def spec(real_data):
    return lambda name: json.loads((real_data.parent / "specs" / name).read_bytes())


def exchanges(till, folder, **options):
    """Each request of a poll that meets every kind of sale, with its reply's body."""
    seen = []
    answer = till.answer

    def recording(request):
        reply = answer(request)
        seen.append((request, reply.body if isinstance(reply, Response) else reply))
        return reply

    till.answer = recording
    till.page_size = 2
    shop = Shop(folder, till, **options)
    for fields in ({}, {"void": True}, {"refunded": shop.now}):
        till.sell(shop.ago("1h"), ("Tea", 2, 6), ("Cake", 1, 4), **fields)
    shop.poll()
    assert shop.total() == 14
    return seen


def check(value, schema, document):
    """Valid, and without a field that the specification lacks, which it would let pass."""
    definitions = {key: document[key] for key in ("components", "definitions") if key in document}
    jsonschema.Draft4Validator(schema | definitions).validate(value)
    assert not list(unknown_fields(value, schema, document))


def unknown_fields(value, schema, document):
    parts = list(flattened(schema, document))
    if isinstance(value, list):
        for entry in value:
            yield from unknown_fields(
                entry, next(p["items"] for p in parts if "items" in p), document
            )
    elif isinstance(value, dict):
        known = {key: inner for part in parts for key, inner in part.get("properties", {}).items()}
        other = next(
            (p["additionalProperties"] for p in parts if "additionalProperties" in p), None
        )
        for key, entry in value.items():
            if (inner := known.get(key, other)) is None:
                yield key
            else:
                yield from unknown_fields(entry, inner, document)


def flattened(schema, document):
    yield schema
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        yield from flattened(target, document)
    for part in schema.get("allOf", ()):
        yield from flattened(part, document)


def test_square(spec, tmp_path):
    document = spec("square/openapi.json")
    oauth = {"client_id": "app", "client_secret_env": VARIABLE, "refresh_token_env": VARIABLE}
    with MockSquare() as till:
        seen = exchanges(till, tmp_path / "shop", **oauth)
    assert len({request.path for request, _ in seen}) == 3
    for request, reply in seen:
        operation = document["paths"][request.path][request.method.lower()]
        bodies = [(reply, operation["responses"]["200"])]
        if request.body:
            bodies.append((request.json, operation["requestBody"]))
        for body, described in bodies:
            check(body, described["content"]["application/json"]["schema"], document)


def test_squares_own_examples_are_read(spec, tmp_path):
    examples = spec("square/examples.json")
    (order,) = examples["BatchRetrieveOrdersResponse"]["orders"]
    with MockSquare() as till:
        shop = Shop(tmp_path / "shop", till)
        # The example has no times or state, which every order that a search finds has.
        order |= dict.fromkeys(("created_at", "updated_at"), shop.now.isoformat())
        order |= {"state": "COMPLETED", "location_id": "3Z4V4WHQK64X9"}
        till.faults = [Response(examples["ListLocationsResponse"]), Response({"orders": [order]})]
        shop.poll()
    assert shop.total() == 75.99
    sites = shop.workspace.history.read(SITES).set_index("site")
    assert sites["lat"].fillna(0).to_dict() == {"Grant Park": 0, "Midtown": 33.7889}


def test_toast(spec, tmp_path):
    with MockToast() as till:
        seen = exchanges(till, tmp_path / "shop")
    assert len({request.path for request, _ in seen}) == 3
    for request, reply in seen:
        document = spec(f"toast/{request.path.split('/')[1]}.json")
        ((path, methods),) = document["paths"].items()
        assert request.path == document["basePath"] + path.replace("{restaurantGUID}", "1")
        operation = methods[request.method.lower()]
        parameters = operation["parameters"]
        assert set(request.query) <= {one["name"] for one in parameters if one["in"] == "query"}
        for parameter in parameters:
            if parameter["in"] == "header":
                assert request.headers[parameter["name"]]
            if parameter["in"] == "body":
                check(request.json, parameter["schema"], document)
        check(reply, operation["responses"]["200"]["schema"], document)
