"""Headers in other languages and shapes, and columns whose headers are unknown."""

# ruff: noqa: E501
import pytest


@pytest.mark.parametrize(
    ("header", "time", "void"),
    [
        ("Datum;Uhrzeit;Filiale;Bon-Nr.;Artikel;Anzahl;Umsatz;Status", "13. April 2025;18:05 Uhr", "storniert"),
        ("Date;Heure;Magasin;N° ticket;Désignation;Qte;Montant TTC;Statut", "13 avr. 2025;18h05", "Annulé"),
        ("Fecha;Hora;Sede;Pedido;Producto;Cantidad;Importe;Estado", "13 de abril de 2025;6:05 p. m.", "anulado"),
        ("매출일자;시간;매장명;주문번호;상품명;수량;실판매금액;결제상태", "2025. 4. 13.;오후 6:05", "취소"),
        ("日期;时间;门店;订单号;菜品名称;数量;实收金额;订单状态", "2025年4月13日;下午6:05", "已取消"),
        ("日期;時間;門市;訂單編號;品項;數量;銷售額;狀態", "2025/4/13;18點05分", "作廢"),
    ],
)  # fmt: skip
def test_other_languages(read, header, time, void):
    rows = read(f"{header}\n{time};a;1;tea;2;800;ok\n{time};a;2;tea;1;400;{void}\n")
    assert rows.to_numpy().tolist() == [["2025-04-13 18:05", "a", "receipt", "1", "tea", 800, 2]]


@pytest.mark.parametrize("times", ["11:43 AM|6:12 PM", "2025-04-13 11:43|2025-04-13 18:12"])
def test_the_time_of_day_is_found_under_any_header(read, times):
    content = "date,rung,sales\n" + "".join(f"2025-04-13,{time},5\n" for time in times.split("|"))
    assert read(content, site="a")["time"].str[11:].tolist() == ["11:43", "18:12"]


@pytest.mark.parametrize(
    "content",
    [
        "date,in,out,sales\n2025-04-13,11:43,12:30,5\n2025-04-13,18:12,19:00,7\n",
        "date,rung,sales\n2025-04-13,11:43,5\n2025-04-14,18:12,7\n",
        "date,hr_of_sale,sales\n2025-04-13,11,5\n2025-04-13,18,7\n",
    ],
)
def test_a_column_that_may_be_the_time_is_asked_about(read, refusal, content):
    assert "may be the time of the sale" in refusal(content, site="a")
    rows = read(content, site="a", columns={"time": ""})
    assert set(rows["grain"]) == {"day"}
    assert rows["sales"].sum() == 12


def test_daily_totals_may_have_opening_hours_and_weather(read):
    content = "date,opened,updated,temp,guests\n"
    content += "2025-04-13,9:00,2025-04-14 3:00,12.25,5\n2025-04-14,10:00,2025-04-15 3:05,9.50,7\n"
    assert read(content, site="a")["grain"].tolist() == ["day", "day"]


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Monto_trans", "420"),
        ("Paid incl. tax", "420"),
        ("x", "$420"),
        ("x", "420.00"),
        ("", "420.00"),
    ],
)
def test_a_column_that_may_be_the_money_is_asked_about(read, refusal, header, value):
    content = f"time,qty,{header}\n2025-04-13 12:05,1,{value}\n"
    assert "may be the money" in refusal(content, site="a")
    assert "sales" not in read(content, site="a", columns={"sales": ""})
    assert read(content, site="a", columns={"sales": header or "column 3"})["sales"].sum() == 420


def test_money_in_an_unknown_currency_is_not_dropped(refusal):
    assert "may be the money" in refusal("time,qty,total\n2025-04-13 12:05,1,12 zł\n", site="a")


def test_a_subheading_under_no_heading_names_its_column(read):
    content = "time,site,\n,,sales\n2025-04-13 12:05,a,5\n2025-04-13 12:06,a,7\n"
    assert read(content)["sales"].tolist() == [5, 7]


def test_a_tables_name_before_each_header(read):
    content = "Cafe Data[time],Cafe Data[day of week],Cafe Data[take]\n2025-04-13 12:05,Sun,5\n"
    for name in ("take", "Cafe Data[take]"):
        assert read(content, site="a", columns={"sales": name})["sales"].tolist() == [5]


def test_a_column_for_each_day_over_the_new_year(read):
    content = 'Report\n"Dec 31, 2024 - Jan 1, 2025"\n\n,Total,"Tue, Dec 31","Wed, Jan 1"\n'
    content += "Gross Sales,$33,$11,$22\nNet Sales,$30,$10,$20\nTips,$3,$1,$2\n"
    assert read(content, site="a")[["time", "sales"]].to_numpy().tolist() == [
        ["2024-12-31 00:00", 10],
        ["2025-01-01 00:00", 20],
    ]


def test_a_report_of_one_day_across(read):
    content = '"Mar 2, 2025 - Mar 2, 2025","Sun, Mar 2"\nNet Sales,$10\nTips,$1\n'
    assert read(content, site="a")["sales"].tolist() == [10]


def test_an_error_counts_a_second_wrong_row(refusal):
    content = "time,site,sales\n2025-04-13 12:05,a,x\n2025-04-13 12:06,a,y\n"
    assert "1 more row." in refusal(content)
