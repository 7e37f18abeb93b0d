"""Whether money is a unit price, a line's total or an order's total."""

import numpy as np
import pandas as pd
import pytest

PRICES = {"tea": 400, "bun": 400, "pie": 650, "soup": 720, "loaf": 310, "tart": 480}


def table(header, lines):
    """Each line starts with the minutes after noon."""
    rows = (line.split(",", 1) for line in lines.split("|"))
    return f"time,{header}\n" + "".join(f"2025-04-13 12:{at},{rest}\n" for at, rest in rows)


def random_lines(seed):
    """Sixty orders, of which some share a minute."""
    random = np.random.default_rng(seed)
    lines = [
        {"time": minute, "ticket": number, "item": item, "qty": random.integers(1, 4)}
        for number, minute in enumerate(np.sort(random.integers(0, 240, 60)))
        for item in random.choice(list(PRICES), random.integers(1, 4), replace=False)
    ]
    rows = pd.DataFrame(lines)
    rows["time"] = pd.Timestamp("2025-04-13 19:00") + pd.to_timedelta(rows["time"], unit="min")
    rows["unit"] = rows["item"].map(PRICES)
    rows["line"] = rows["unit"] * rows["qty"]
    rows["order"] = rows.groupby("ticket")["line"].transform("sum")
    return rows


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("ids", [["ticket"], []])
@pytest.mark.parametrize("header", ["amount", "price"])
@pytest.mark.parametrize("meaning", ["unit", "line", "order"])
def test_the_numbers_show_what_an_amount_means(read, meaning, header, ids, seed):
    lines = random_lines(seed)
    content = lines[["time", *ids, "item", "qty", meaning]].rename(columns={meaning: header})
    assert read(content.to_csv(index=False), site="a")["sales"].sum() == lines["line"].sum()


@pytest.mark.parametrize(
    ("header", "lines", "total"),
    [
        ("item,total", "05,tea,900|05,bun,900|10,tea,400", 1300),
        ("ticket,item,total", "05,1,tea,400|05,1,bun,400|10,2,tea,400|15,3,pie,500", 1700),
        (
            "item,qty,price,total",
            "05,tea,1,400,900|05,bun,1,500,900|" * 2 + "10,tea,1,400,400",
            2200,
        ),
        ("ticket,item,qty,price,total", "05,1,tea,3,1200,1600|05,1,bun,1,400,1600", 1600),
        ("qty,Preis", "05,1,400|10,3,1200", 1600),
        ("item,qty,Preis", "05,tea,3,400", 1200),  # no price makes 400 for three
        ("item,qty,price", "05,tea,2,400", 800),
        ("receipt,guests,price", "05,1,2,900", 900),
        ("ticket,total,corrected total", "05,1,9000,900|10,2,400,", 1300),
        ("ticket,item,合計,修正後合計", "05,1,tea,9000,900|05,1,bun,9000,|10,2,tea,400,400", 1300),
    ],
)
def test_small_files(read, header, lines, total):
    assert read(table(header, lines), site="a")["sales"].sum() == total


@pytest.mark.parametrize(
    ("header", "lines", "totals"),
    [
        ("item,qty,Price (Gross)", "05,tea,2,800|10,bun,1,300", {"unit": 1900, "line": 1100}),
        ("item,total", "05,tea,900|05,bun,900|10,pie,400", {"order": 1300, "line": 2200}),
        ("qty,total", "05,1,900|05,2,900|10,1,400", {"order": 1300, "line": 2200}),
    ],
)
def test_the_user_is_asked_where_the_file_cannot_tell(read, refusal, header, lines, totals):
    content = table(header, lines)
    assert "--amount" in refusal(content, site="a")
    for meaning, total in totals.items():
        assert read(content, site="a", amount=meaning)["sales"].sum() == total


@pytest.mark.parametrize("field", ["sales", "price"])
def test_naming_a_column_does_not_lead_to_a_wrong_total(read, field):
    lines = random_lines(0)
    for meaning in ("unit", "line"):
        content = lines[["time", "item", "qty", meaning]].to_csv(index=False)
        rows = read(content, site="a", columns={field: meaning})
        assert rows["sales"].sum() == lines["line"].sum()


def test_an_amount_below_the_price_may_be_a_count(read, refusal):
    content = table("item,amount,price", "05,tea,2,400|10,bun,1,300")
    assert "quantity=amount" in refusal(content, site="a")
    assert read(content, site="a", columns={"quantity": "amount"})["sales"].sum() == 1100


def test_equal_hourly_totals_of_items_are_not_an_order(read):
    lines = [(12, "tea", 800), (12, "bun", 800), (13, "tea", 400), (13, "bun", 400)]
    content = "time,item,amount\n" + "".join(f"2025-04-13 {h}:00,{i},{a}\n" for h, i, a in lines)
    assert read(content, site="a")["sales"].sum() == 2400


def test_a_bill_over_midnight_counts_once_and_its_id_on_the_next_evening_again(read):
    content = "time,receipt,item,order total,guests\n"
    content += "2025-04-13 23:40,7,beer,3000,4\n2025-04-14 00:20,7,sake,3000,4\n"
    content += "2025-04-14 21:00,7,beer,3000,4\n"
    assert read(content, site="a")[["sales", "visitors"]].sum().tolist() == [6000, 8]
