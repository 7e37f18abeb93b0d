"""What a loosely written or bad message costs the decoder, in good single-reading messages.

Each batch has one form, and no two of its messages have the same time or amount.

Usage: python -m benchmarks.decoding
"""

import json
import time
from datetime import datetime, timedelta

import pandas as pd

from meshcast.clock import Clock
from meshcast.feeds.cleaning.validation import ValidationContext
from meshcast.feeds.messages.decoder import decode_messages
from meshcast.workspace.schema import POS

BATCH = 5000
REPEATS = 5
START = datetime(2025, 1, 13, 8)
# The fields that differ from a good message's. `n` is its number, and `at` its time.
FORMS = {
    "good": {},
    "decimal comma": {"sales": "{n},50"},
    "decimal comma, grouped, with a currency": {"sales": "{n:_d},50 €"},
    "accounting sign": {"sales": "({n})"},
    "day first": {"time": "{at:%d/%m/%Y %H:%M:%S}"},
    "month first": {"time": "{at:%m/%d/%Y %I:%M:%S %p}"},
    "day first, in `date`": {"date": "{at:%d.%m.%Y}", "time": "{at:%H:%M:%S}"},
    "day first and a decimal comma": {"time": "{at:%d.%m.%Y %H:%M:%S}", "sales": "{n},50"},
    "refused: letters in a number": {"sales": "{n}x"},
    "refused: marks in a number": {"sales": "1.2.{n}"},
    "refused: no time": {"time": "soon {n}"},
    "refused: day or month first": {"time": "01/02/2025 {at:%H:%M:%S}"},
    "refused: no date": {"date": "day {n}", "time": "{at:%H:%M:%S}"},
    "refused: wrong type": {"sales": True},
    "file reader: grouped id": {"receipt": "1,{n:07_d}"},
}


def bodies_of(fields: dict[str, object]) -> list[bytes]:
    bodies = []
    for n in range(BATCH):
        at = START + timedelta(seconds=n)
        message = {"site": "a", "time": at.isoformat(), "receipt": f"r{n}", "sales": n + 0.5}
        for name, value in fields.items():
            separator = "." if name == "sales" else ","
            is_text = isinstance(value, str)
            message[name] = value.format(n=n, at=at).replace("_", separator) if is_text else value
        bodies.append(json.dumps(message).encode())
    return bodies


def main() -> None:
    context = ValidationContext(Clock("Europe/Paris"), pd.Timestamp.now("UTC"), 10, set(), None)
    rows = {}
    for form, fields in FORMS.items():
        bodies = bodies_of(fields)
        times = []
        for _ in range(REPEATS):
            began = time.process_time()
            decoded = decode_messages(POS, bodies, context)
            times.append((time.process_time() - began) / decoded.count)
        assert len(decoded.errors) == (decoded.count if form.startswith("refused") else 0), form
        rows[form] = 1e6 * min(times)
    table = pd.DataFrame({"CPU µs": rows})
    print(table.assign(**{"good messages": table["CPU µs"] / rows["good"]}).round(1).to_string())


if __name__ == "__main__":
    main()
