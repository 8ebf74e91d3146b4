"""Random ordinary files read back exactly; random damage gives a result or kermack's own error."""

import contextlib
import csv
import io
import json
import random
from datetime import date, timedelta

import pytest

import kermack as km

DATE_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]
ARABIC = str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩")
SCRAPS = [
    *'",;\t\n\r\x00 -/.W0²٣',
    "Total",
    "1e400",
    "9" * 400,
    "0000-00-00",
    "9999-12-31",
    "2020-W99",
    "NA",
    "t",
]
OPTIONS = [
    *[{}] * 12,
    *({"sum": True}, {"line_list": True}, {"date": "cases"}, {"date": "date,cases"}, {"period": 7}),
    *({"date_format": form} for form in ("%Y", "%Y%", "%Y %Y", "%G-%V")),
    {"repair": "zero,negatives,dumps", "convert": "new"},
    {"repair": "interpolate", "convert": "cumulative", "first": "2020-01-01"},
    {"where": {"region": "Île"}, "column": "active"},
]


def written(rng):
    """A random series, and a file that holds it."""
    period = rng.choice([1, 7])
    start = date(2019, 1, 13) + timedelta(31 * rng.randrange(40) // 30 * 30)
    days = [start + timedelta(period * row) for row in range(45) if row < 32 or rng.random() < 0.8]
    series = {day: rng.choice([None, *[rng.randrange(-20, 10 ** rng.randint(2, 7))] * 8]) for day in days}
    series[start] = 500
    decimal, thousands = rng.choice([(".", ""), (".", ","), (",", "."), (",", " "), (",", ""), (".", "'")])
    places, mark = rng.choice([0, 0, 2]), rng.choice(["", "NA", "-", "n/a"])
    form = rng.choice(DATE_FORMS + ["%G-W%V"] * (period == 7 and start.isoweekday() == 7))
    digits, pad = rng.choice([{}, {}, ARABIC]), rng.choice(["", " "])
    marks = str.maketrans({".": decimal, ",": thousands})
    rows = [
        [f"{day:{form}}", "Île", mark if value is None else f"{value:,.{places}f}".translate(marks)]
        for day, value in series.items()
    ]
    rows = [[f"{pad}{cell}{pad}".translate(digits) for cell in row] for row in rows][:: rng.choice([1, -1])]
    rows.insert(rng.randrange(len(rows)), [])
    header = [rng.choice([str.upper, str.title, str])(name) for name in ("date", "region", "cases")]
    order = rng.sample(range(3), 3)
    rows = [
        row and [row[column] for column in order]
        for row in [header, *rows, *[["Total", "", "9"]] * rng.randrange(2)]
    ]
    rows = [
        *[["Report 12, for 2020"], []] * rng.randrange(2),
        *rows,
        *[["Source: ministry"]] * rng.randrange(2),
    ]
    text = io.StringIO()
    quoting, ending = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=rng.choice(",;\t|"), quoting=quoting, lineterminator=ending).writerows(rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", *["cp1252"] * (not digits)])
    return (
        {str(day): value for day, value in series.items() if value is not None},
        period,
        text.getvalue(),
        encoding,
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_series_reads_back(read, known, seed):
    rng = random.Random(seed)
    for _ in range(60):
        series, period, text, encoding = written(rng)
        data = read(text.encode(encoding), column="cases")
        assert (known(data), data.period) == (series, period), text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(4))
def test_damage_gives_a_result_or_a_refusal(read, seed):
    rng, results = random.Random(seed), 0
    for _ in range(100):
        _, _, text, encoding = written(rng)
        text = rng.choice(
            [
                text,
                text[:150],
                "Country,1/30/20,1/31/20\nA,1,2\nB,3,4\n",
                "year,week,cases\n2020,1,5\n2020,2,6\n",
            ]
        )
        for _ in range(rng.choice([0, 1, 1, 3])):
            at = rng.randint(0, len(text))
            text = text[:at] + rng.choice([*SCRAPS, text[at // 2 : at]]) + text[at + rng.choice([0, 1, 12]) :]
        raw = text.encode(encoding, "replace")
        with contextlib.suppress(km.InputError):
            json.dumps(
                read(raw[: rng.choice([None, None, None, -1])], **rng.choice(OPTIONS)).to_dict(),
                allow_nan=False,
            )
            results += 1
    assert results > 10
