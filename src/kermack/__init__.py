"""A workbench for epidemic modelling. Only the names exported here are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Each name is imported on first use, so that a command pays only for the libraries it needs.
_HOMES = {
    "ComputationError": "errors",
    "InputError": "errors",
    "KermackError": "errors",
    "Model": "model.model",
    "Result": "results",
    "analyze": "analysis.analyze",
    "backtest": "forecasting.backtest",
    "bifurcation": "analysis.bifurcation",
    "covariates": "inference.covariates",
    "estimate_rt": "inference.rt",
    "examples": "model.library",
    "export": "model.export",
    "fit": "inference.fit",
    "forecast": "forecasting.forecast",
    "growth": "inference.growth",
    "load": "model.loading",
    "loads": "model.loading",
    "new": "model.library",
    "optimize": "control.optimize",
    "read_data": "data.read",
    "run": "workflow.run",
    "scenarios": "engine.scenarios",
    "sensitivity": "analysis.sensitivity",
    "simulate": "engine.simulate",
    "strategies": "control.strategies",
}
__all__ = sorted(_HOMES)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'kermack' has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f"kermack.{_HOMES[name]}"), name)
        return value
