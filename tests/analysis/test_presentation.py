import json
import shutil
import subprocess

import pytest
import sympy as sp
from pytest import approx
from typer.testing import CliRunner

import kermack as km
from kermack.cli.app import build as build_app
from kermack.model.model import symbol
from kermack.report.display import as_latex


def run(command, *words):
    done = CliRunner().invoke(build_app([command]), [command, *words, "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def test_the_commands_pass_their_flags_on():
    analysis = run(
        "analyze", "sir", "--set", "beta=0.4", "--set", "gamma=0.1", "--threshold", "gamma", "--until", "3"
    )
    assert analysis["thresholds"] == approx({"gamma": 0.4})
    assert analysis["trajectory"]["time"] == [0, 1, 2, 3]
    diagram = run("bifurcation", "sir", "--parameter", "beta", "--between", "1/20,1", "--set", "gamma=0.1")
    assert [point["value"] for point in diagram["points"]] == approx([0.1])
    ranked = run("sensitivity", "sir", "--range", "beta=0.1,0.5", "--method", "prcc", "--samples", "20")
    assert ranked["ranges"] == {"beta": [0.1, 0.5]}
    assert ranked["outcomes"]["R0"]["prcc"]["beta"]["value"] == approx(1)


def test_the_symbolic_working_evaluates_to_the_numbers(open_sir):
    result = km.analyze(open_sir)
    working, (endemic,) = result.working, result.endemic
    values = {symbol(name): value for name, value in open_sir.values.items()}
    state = {symbol(name): value for name, value in endemic.state.items()}
    jacobian = sp.matrix2numpy(open_sir.expand(working.jacobian).subs(values | state), float)
    assert jacobian == approx(endemic.jacobian)
    assert sp.matrix2numpy(working.disease_free_jacobian.subs(values), float) == approx(
        result.disease_free.jacobian
    )
    roots = sorted(-float(coefficient.subs(values)) for (coefficient,) in working.factors)
    assert roots == approx(sorted(root.real for root in result.disease_free.eigenvalues))


def test_the_symbolic_polynomial_holds_conserved_totals_fixed(build):
    flows = ["S -> E : beta*S*I", "E -> I : k*E", "I -> S : gamma*I"]
    model = build("E I", {"S": 0.9, "E": 0, "I": 0.1}, {"beta": 0.3, "k": 0.2, "gamma": 0.1}, flows=flows)
    result = km.analyze(model)
    (factor,) = result.working.factors
    values = {symbol(name): value for name, value in model.values.items()}
    assert [float(one.subs(values)) for one in factor] == approx([0.3, -0.04])
    assert result.disease_free.polynomial == approx([1, 0.3, -0.04])


def test_figures_show_the_threshold_and_the_stability(saturated):
    figure = km.bifurcation(saturated, parameter="beta", between=(0.45, 1.2)).plot()
    assert {"stable", "unstable", "fold"} <= {line.get_label() for line in figure.axes[0].lines}
    contours = km.sensitivity(saturated, contour="beta,r").plot()
    assert "R₀ = 1" in [text.get_text() for text in contours.axes[0].texts]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("name", ["saturated", "hutchinson", "daily_sis"])
def test_the_latex_compiles(name, request, tmp_path):
    text = as_latex(km.analyze(request.getfixturevalue(name)))
    assert all(part in text for part in ("Equations", "F V^{-1}", r"\partial R_0", "Jacobian"))
    (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "paper.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, check=False).returncode == 0


def test_no_conclusion_is_drawn_from_an_r0_that_is_not_the_threshold(build):
    flows = ["S -> I : b*S*I", "-> I : 2*I", "I -> : I"]
    text = as_latex(km.analyze(build("I", {"S": 1, "I": 0}, {"b": 0.5}, flows=flows)))
    assert "does not decide stability" in text
    assert "do not grow" not in text
