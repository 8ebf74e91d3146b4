from datetime import date, timedelta

import numpy as np
import pytest

import kermack as km

SIR = """\
infected = ["I"]

[compartments]
S = "N - 10"
I = 10
R = 0

[parameters]
beta = { value = 0.25, bounds = [0.01, 5] }
gamma = 0.1
N = 100000

[flows]
infection = "S -> I : beta*S*I/N"
recovery = "I -> R : gamma*I"
"""


@pytest.fixture
def study(tmp_path):
    """Writes an SIR model with further sections, beside ill.csv: its exact course at beta = 0.4."""
    ill = km.simulate(km.loads(SIR), until=59, set={"beta": 0.4}).series["I"]
    days = [date(2020, 3, 1) + timedelta(day) for day in range(60)]
    (tmp_path / "ill.csv").write_text(
        "date,ill\n" + "".join(f"{d},{v}\n" for d, v in zip(days, ill, strict=True))
    )

    def write(sections, model=SIR):
        path = tmp_path / "study.toml"
        path.write_text(f"{model}\n{sections}")
        return path

    return write


@pytest.fixture
def regions(tmp_path):
    """Writes a file in which each region's cases grow at the given rate; None gives it two rows for a day."""

    def write(rates):
        rows = ["region,date,cases"]
        for name, rate in rates.items():
            days = [date(2020, 3, 1) + timedelta(day) for day in (range(20) if rate else (0, 0, 1))]
            rows += [f"{name},{day},{1000 * np.exp((rate or 1) * k):.3f}" for k, day in enumerate(days)]
        path = tmp_path / "regions.csv"
        path.write_text("\n".join(rows))
        return path

    return write
