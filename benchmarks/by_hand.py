"""The benchmark models as a SciPy user writes them. Run as a script, it is the whole-process peer."""

import numpy as np
from scipy.integrate import odeint

SEIQVR_START = [28189333.0, 250.0, 110.0, 2000.0, 10696926.0, 2302039.0]
SVEIR_START = [0.8, 0.04, 0.08, 0.04, 0.04]


def seiqvr(x, _t, beta=0.8326, gamma1=0.4127, theta1=0.2864):
    s, e, i, q, v, r = x
    mu, force = 3.784e-5, beta * e / (s + e + i + q + v + r)
    return [
        1558 + 0.0643 * v - (force + 0.0024 + mu) * s,
        force * s - (gamma1 + 0.1422 + mu) * e,
        gamma1 * e - (theta1 + 0.2965 + mu + 0.3394) * i,
        0.1422 * e + 0.2965 * i - (0.0838 + mu) * q,
        0.0024 * s - (0.0643 + mu) * v,
        theta1 * i + 0.0838 * q - mu * r,
    ]


def sveir(x, u1=0.0, u2=0.0):
    s, v, e, i, r, mu = x[0], x[1], x[2], x[3], x[4], 5e-5
    return [
        mu - (0.3 * i + u1 + mu) * s,
        u1 * s - (0.01 * i + 0.04 + mu) * v,
        (0.3 * s + 0.01 * v) * i - (0.02 + mu) * e,
        0.02 * e - (u2 + mu) * i,
        0.04 * v + u2 * i - mu * r,
    ]


if __name__ == "__main__":
    print(odeint(seiqvr, SEIQVR_START, np.arange(366.0))[-1])
