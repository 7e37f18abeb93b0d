"""Random POS messages from a few tills: mostly plain receipts, which often repeat and collide."""

import json

import pandas as pd

# By field: values that are unusual, in a rare form or bad.
ODD_VALUES = {
    "site": [None, "", " a ", "'a", 7, 7.0, "new", True, "a\0b"],
    "time": [
        *(None, "", "soon", 1700000000, "2099-01-01 10:00", "1970-01-01T00:10:00Z"),
        *("2025-01-31", "2025/1/31 18:00", "2025-01-31 25:30", "01/02/2025 10:15"),
        *("31/01/2025 10:15", "01.02.2025 10:15"),
        *("2024-11-03 01:30", "2024-03-10 02:30"),  # repeated and skipped in New York
    ],
    "date": ["2025-01-31", None],
    "receipt": [None, "", 1, 1.0, "1.0", "01", "1,000", "=1", "か\u3099", {}, "r\0"],
    "item": [None, "", 12, 1.5, " tea\u00a0", "'tea", False],
    "payment": ["card", "現金", None],
    "sales": [None, "", "12.5", "¥1,200", "1,5", "(3)", "x", "nan", -0.0, -4, 1e16, 10**400, True],
    "quantity": [None, 0, "2", 0.1],
    "price": [None, 2.2, "3円", 1e15],
    "discount": [1, "1e999"],
    "sales_channel": ["delivery", ""],
    "updated": ["31/01/2025 10:15", None, "", "2099-01-01T00:00:00Z", "2025-02-01", 5],
    "void": [True, False, None, 0, "false", "maybe"],
    "connector": ["square", None],
    "complete_until": [None, "2025-01-31T10:00:00Z", "2025-01-31", "2099-01-01T00:00Z", "x"],
    "grain": ["day"],
    "waiter": ["Ann"],
}


def pick(random, values):
    return values[random.integers(len(values))]


def random_message(random, start, oddness=0.5):
    """Receipts within four hours of `start`. `oddness` is the mean number of odd values."""

    def time():
        seconds = pick(random, [0, 59.999999, 60, 1790, 3600, 3601, 7300, 14_000])
        return (start + pd.Timedelta(seconds=seconds)).isoformat()

    shared = {"site": pick(random, "ab"), "time": time(), "receipt": f"r{random.integers(4)}"}
    if random.random() < 0.5:
        shared["updated"] = (start + pd.Timedelta(hours=5, seconds=random.integers(3))).isoformat()
    elif random.random() < 0.3:
        del shared["receipt"]
    if random.random() < 0.15:
        shared["complete_until"] = time()
    measure = pick(random, ["sales", "sales", "quantity"])
    lines = [
        shared | {"item": pick(random, ["tea", "bun"]), measure: int(random.integers(1, 4))}
        for _ in range(random.integers(1, 4))
    ]
    for line in lines:
        if random.random() < 0.2:
            line.update(pick(random, [{"time": time()}, {"receipt": "r0"}, {"price": 1.1}]))
    for _ in range(random.poisson(oddness)):
        name = pick(random, list(ODD_VALUES))
        line = pick(random, lines)
        line[name] = pick(random, ODD_VALUES[name])
        if random.random() < 0.2:
            del line[name]
    if random.random() < 0.5:
        return json.dumps(lines[0] if len(lines) == 1 else lines).encode()
    names = sorted(set().union(*lines))
    return json.dumps({name: [line.get(name) for line in lines] for name in names}).encode()
