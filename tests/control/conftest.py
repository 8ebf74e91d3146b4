import pytest

import kermack as km

SIR = """
infected = ["I"]
{head}
[compartments]
S = 950
I = 50
R = 0
[parameters]
beta = 0.4
gamma = 0.15
tau = {tau}
A = 500
[definitions]
N = "S + I + R"
[flows]
infection = "S -> I : {infection}"
recovery = "I -> R : gamma*I"
vaccination = "S -> : {vaccination}"
[controls]
{controls}
[objective]
horizon = 30
running = "{running}"
{more}
"""
DELAYS = {"infection": "beta*S*I(t - 1)/N", "vaccination": "u(t - tau)*S(t - tau)"}
KINDS = {
    "ordinary": {},
    "delayed": DELAYS | {"tau": 2.37},
    "caputo": {"head": "order = 0.8"},
    "caputo-delayed": DELAYS | {"head": "order = 0.8", "tau": 0.03},
    "forward": DELAYS | {"head": 'time = "discrete"'},
    "backward": DELAYS | {"head": 'time = "discrete-backward"'},
}


@pytest.fixture(scope="session")
def sir():
    """Makes an SIR model with vaccination, of any kind of dynamics, with any of its parts replaced."""

    def make(kind="ordinary", **parts):
        usual = {
            "head": "",
            "tau": 2,
            "infection": "beta*S*I/N",
            "vaccination": "u*S",
            "controls": "u = { bounds = [0, 0.1] }",
            "running": "I + 100*A*u^2",
            "more": "",
        }
        return km.loads(SIR.format(**usual | KINDS[kind] | parts))

    return make


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(scope="session")
def system():
    """Makes a model from {name: (initial value, right side)}, with one control u."""

    def make(states, bounds, objective, head=""):
        initial = "\n".join(f"{name} = {start}" for name, (start, _) in states.items())
        equations = "\n".join(f'{name} = "{right}"' for name, (_, right) in states.items())
        sections = (
            f"[compartments]\n{initial}\n[equations]\n{equations}\n[controls]\nu = {{ bounds = {bounds} }}"
        )
        return km.loads(f"{head}\n{sections}\n[objective]\n{objective}")

    return make
