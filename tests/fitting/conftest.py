import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import kermack as km

SIR = """
infected = ["I"]
[compartments]
S = "N - 10"
I = 10
R = 0
[parameters]
N = 20000
beta = 0.5
gamma = 0.2
[flows]
infection = "S -> I : beta*S*I/N"
recovery = "I -> R : gamma*I"
"""


@pytest.fixture(scope="session")
def sir():
    return km.loads(SIR)


@pytest.fixture(scope="session")
def table():
    """Makes dated data whose first row is `first` days after 1 March 2021."""

    def make(first=0, every=1, **columns):
        start = pd.Timestamp("2021-03-01") + pd.Timedelta(days=first)
        dates = pd.date_range(start, periods=len(next(iter(columns.values()))), freq=f"{every}D")
        return pd.DataFrame({"date": dates, **columns})

    return make


@pytest.fixture(scope="session")
def outbreak():
    """S, I and R on days 0 to `until`, from SciPy, so that the truth does not come from kermack."""

    def solve(beta=0.5, gamma=0.2, infected=10, until=70):
        def rates(t, y):
            infection = (beta(t) if callable(beta) else beta) * y[0] * y[1] / 20000
            return [-infection, infection - gamma * y[1], gamma * y[1]]

        days = np.arange(until + 1)
        return solve_ivp(rates, (0, until), [19990, infected, 0], t_eval=days, rtol=1e-10, atol=1e-10).y

    return solve


@pytest.fixture(scope="session")
def cases(outbreak):
    """The expected new infections on days 1 to 70."""
    return -np.diff(outbreak()[0])


@pytest.fixture(scope="session")
def counted(table, cases):
    """Poisson counts of them."""
    return km.read_data(table(first=1, cases=np.random.default_rng(1).poisson(cases)))
