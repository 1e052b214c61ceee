"""Polynomial optimization and rank-1 tensor completion, with the evidence for each optimum."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from polyr1 import examples as examples
    from polyr1 import plot as plot
    from polyr1.biquadratic.as_object import FormRelaxation as FormRelaxation
    from polyr1.biquadratic.form import BiquadraticForm as BiquadraticForm
    from polyr1.biquadratic.solution import FormSolution as FormSolution
    from polyr1.errors import CertificateError as CertificateError
    from polyr1.errors import InputError as InputError
    from polyr1.errors import LimitError as LimitError
    from polyr1.errors import MissingExtraError as MissingExtraError
    from polyr1.errors import Polyr1Error as Polyr1Error
    from polyr1.exact.certificate import Certificate as Certificate
    from polyr1.exact.certificate import load_certificate as load_certificate
    from polyr1.formats.expressions import parse_constraints as parse_constraints
    from polyr1.formats.expressions import parse_expression as parse_expression
    from polyr1.formats.inpainting import inpaint as inpaint
    from polyr1.formats.poema import read_poema as read_poema
    from polyr1.formats.read import read_tensor as read_tensor
    from polyr1.formats.write import write_completion as write_completion
    from polyr1.optimize.minimize import certify as certify
    from polyr1.optimize.minimize import maximize as maximize
    from polyr1.optimize.minimize import minimize as minimize
    from polyr1.optimize.result import Result as Result
    from polyr1.parallel import run_many as run_many
    from polyr1.separability.decide import check_separability as check_separability
    from polyr1.separability.verdict import Verdict as Verdict
    from polyr1.sos.decomposition import sum_of_squares as sum_of_squares
    from polyr1.sos.measures import Measure as Measure
    from polyr1.sos.moment_problem import MomentsResult as MomentsResult
    from polyr1.sos.moment_problem import solve_moments as solve_moments
    from polyr1.sos.solve import SosResult as SosResult
    from polyr1.sos.solve import solve_sos as solve_sos
    from polyr1.sos.squares import SumOfSquares as SumOfSquares
    from polyr1.sos.statements import ForAll as ForAll
    from polyr1.sos.statements import generic_polynomial as generic_polynomial
    from polyr1.tensor.complete import complete as complete
    from polyr1.tensor.completion import Completion as Completion
    from polyr1.tensor.data.partial import PartialTensor as PartialTensor
    from polyr1.tensor.loading import load_completion as load_completion
    from polyr1.tensor.low_rank import LowRankCompletion as LowRankCompletion
    from polyr1.tensor.low_rank import complete_low_rank as complete_low_rank
    from polyr1.tensor.paper.model import CompletionModel as CompletionModel
    from polyr1.textbook.dual import DualRelaxation as DualRelaxation
    from polyr1.textbook.lasserre import MomentRelaxation as MomentRelaxation
    from polyr1.tightness.threshold import Threshold as Threshold
    from polyr1.tightness.verdict import Tightness as Tightness

# Each name is imported on first use, so that `import polyr1` loads no solver.
_HOMES = {
    "BiquadraticForm": "biquadratic.form",
    "Certificate": "exact.certificate",
    "CertificateError": "errors",
    "Completion": "tensor.completion",
    "CompletionModel": "tensor.paper.model",
    "DualRelaxation": "textbook.dual",
    "ForAll": "sos.statements",
    "FormRelaxation": "biquadratic.as_object",
    "FormSolution": "biquadratic.solution",
    "InputError": "errors",
    "LimitError": "errors",
    "LowRankCompletion": "tensor.low_rank",
    "Measure": "sos.measures",
    "MissingExtraError": "errors",
    "MomentRelaxation": "textbook.lasserre",
    "MomentsResult": "sos.moment_problem",
    "PartialTensor": "tensor.data.partial",
    "Polyr1Error": "errors",
    "Result": "optimize.result",
    "SosResult": "sos.solve",
    "SumOfSquares": "sos.squares",
    "Threshold": "tightness.threshold",
    "Tightness": "tightness.verdict",
    "Verdict": "separability.verdict",
    "certify": "optimize.minimize",
    "check_separability": "separability.decide",
    "complete": "tensor.complete",
    "complete_low_rank": "tensor.low_rank",
    "generic_polynomial": "sos.statements",
    "inpaint": "formats.inpainting",
    "load_certificate": "exact.certificate",
    "load_completion": "tensor.loading",
    "maximize": "optimize.minimize",
    "minimize": "optimize.minimize",
    "parse_constraints": "formats.expressions",
    "parse_expression": "formats.expressions",
    "read_poema": "formats.poema",
    "read_tensor": "formats.read",
    "run_many": "parallel",
    "solve_moments": "sos.moment_problem",
    "solve_sos": "sos.solve",
    "sum_of_squares": "sos.decomposition",
    "write_completion": "formats.write",
}
_MODULES = ("examples", "plot")
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"polyr1.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'polyr1' has no attribute {name!r}")
    return getattr(import_module(f"polyr1.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
