import json

import pytest
from typer.testing import CliRunner

import kermack as km
from kermack.cli.app import build
from kermack.model import library

STARTERS = ["sir", "seir", "sirs", "seird", "sveir", "vector-borne", "age-structured"]


@pytest.mark.parametrize("name", STARTERS)
def test_a_starter_has_an_outbreak_as_it_is(name, tmp_path):
    [path] = km.new(tmp_path / "mine", example=name)
    model = km.load(path)
    run = km.simulate(model, **model.study["simulate"])
    infected = sum(run.series[name] for name in model.infected)
    assert not run.warnings
    assert infected[-1] < infected.max() > 50 * infected[0]
    assert km.analyze(model).to_dict()["r0"]["value"] > 1


def test_every_example_says_what_it_is():
    listed = {example.name: example for example in km.examples()}
    assert set(STARTERS) <= set(listed)
    assert all(example.description for example in listed.values())


def test_new_copies_data_and_overwrites_nothing(tmp_path, monkeypatch):
    (tmp_path / "study.toml").write_text('[data]\nfile = "cases.csv"')
    (tmp_path / "cases.csv").write_text("bundled")
    monkeypatch.setattr(library, "_FOLDER", tmp_path)
    mine = tmp_path / "mine"
    assert km.new(mine / "v1.0", example="study") == (mine / "v1.0.toml", mine / "cases.csv")
    assert (mine / "cases.csv").read_text() == "bundled"
    with pytest.raises(km.InputError, match="already exists"):
        km.new(mine / "v1.0.toml", example="study")
    km.new(mine / "second", example="study")
    (mine / "cases.csv").write_text("edited")
    with pytest.raises(km.InputError, match="differs"):
        km.new(mine / "third", example="study")
    assert (mine / "cases.csv").read_text() == "edited"
    assert not (mine / "third.toml").exists()


def test_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = build(["examples", "new", "export"])

    def call(*words):
        return CliRunner().invoke(app, words, catch_exceptions=False).stdout

    assert "latent period" in call("examples")
    assert "seir" in [example["name"] for example in json.loads(call("examples", "--json"))["examples"]]
    assert json.loads(call("new", "flu", "--example", "seir", "--json")) == {
        "files": ["flu.toml"],
        "warnings": [],
    }
    assert call("export", "flu.toml", "fast.toml", "--set", "beta=1") == "Wrote fast.toml\n"
    assert km.load("fast.toml").values["beta"] == 1
