"""ADCG over measures: minimise loss(Σ wᵢ ψ(θᵢ)) subject to Σ |wᵢ| ≤ τ. See docs/solver.md."""

from .loop import METHODS, Result, Step, solve
from .losses import Loss, PoissonLoss, Problem, SquaredLoss
from .measure import Measure
from .model import Model

__all__ = ["METHODS", "Loss", "Measure", "Model", "PoissonLoss", "Problem", "Result", "SquaredLoss", "Step", "solve"]
