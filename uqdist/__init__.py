"""Reliability and uncertainty studies of expensive black-box models.

The public names load on first use, so that workers and `uqdist --help` import only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from uqdist.version import __version__ as __version__

if TYPE_CHECKING:
    from uqdist.analyses.base import Result
    from uqdist.analyses.calibration import Calibrate
    from uqdist.analyses.campaign import Campaign
    from uqdist.analyses.design.design import Design
    from uqdist.analyses.fragility.fragility import Fragility
    from uqdist.analyses.inspection.inspection import Inspection
    from uqdist.analyses.optimization.optimize import Optimize
    from uqdist.analyses.posterior.posterior import Posterior
    from uqdist.analyses.propagation.propagate import Propagate
    from uqdist.analyses.quantile.quantile import Quantile
    from uqdist.analyses.reliability.base import Reliability
    from uqdist.analyses.sensitivity.pinching import Pinching
    from uqdist.analyses.sensitivity.sensitivity import Sensitivity
    from uqdist.errors import RunError, StudyError
    from uqdist.execution.clusters import Cluster
    from uqdist.inputs.dependence.correlation import Correlation
    from uqdist.inputs.distributions.distribution import Distribution
    from uqdist.models.base import Model
    from uqdist.service.client import Client
    from uqdist.study.predictor import Predictor
    from uqdist.study.study import Study

_HOMES = {
    "Calibrate": "analyses.calibration",
    "Campaign": "analyses.campaign",
    "Client": "service.client",
    "Cluster": "execution.clusters",
    "Correlation": "inputs.dependence.correlation",
    "Design": "analyses.design.design",
    "Distribution": "inputs.distributions.distribution",
    "Fragility": "analyses.fragility.fragility",
    "Inspection": "analyses.inspection.inspection",
    "Model": "models.base",
    "Optimize": "analyses.optimization.optimize",
    "Pinching": "analyses.sensitivity.pinching",
    "Posterior": "analyses.posterior.posterior",
    "Predictor": "study.predictor",
    "Propagate": "analyses.propagation.propagate",
    "Quantile": "analyses.quantile.quantile",
    "Reliability": "analyses.reliability.base",
    "Result": "analyses.base",
    "RunError": "errors",
    "Sensitivity": "analyses.sensitivity.sensitivity",
    "Study": "study.study",
    "StudyError": "errors",
}

__all__ = [
    "Calibrate",
    "Campaign",
    "Client",
    "Cluster",
    "Correlation",
    "Design",
    "Distribution",
    "Fragility",
    "Inspection",
    "Model",
    "Optimize",
    "Pinching",
    "Posterior",
    "Predictor",
    "Propagate",
    "Quantile",
    "Reliability",
    "Result",
    "RunError",
    "Sensitivity",
    "Study",
    "StudyError",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uqdist' has no attribute {name!r}")
    return getattr(import_module(f"uqdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
