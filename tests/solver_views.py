"""The compiled solver on images that are in counts already, over a known background."""

import numpy as np

from smlm_adcg.microscopy.arrays import new_stack
from smlm_adcg.microscopy.camera.counts import CountMap
from smlm_adcg.microscopy.frame_solver import FrameSolver
from smlm_adcg.microscopy.rules import Rules
from smlm_adcg.microscopy.views import Background, View


def view_of(images, spots, background, **more):
    known = Background(images.shape[1:], background, is_known=True)
    return View(images, CountMap(1.0, 0.0), known, spots.psf.table, models=new_stack(images.shape), **more)


def fit_images(images, spots, background, settings, numbers=None, start=None):
    """The rows and the models."""
    view, numbers = view_of(images, spots, background), np.arange(len(images)) if numbers is None else numbers
    return FrameSolver(view.shape).fit([view], numbers, Rules.of(spots, settings), start).rows, view.models


def fisher_variances(image_of, parameters):
    steps = 1e-5 * np.diag(np.maximum(np.abs(parameters), 1))
    jacobian = np.array([(image_of(parameters + h) - image_of(parameters - h)).ravel() / (2 * h.sum()) for h in steps])
    return np.diag(np.linalg.inv(jacobian / image_of(parameters).ravel() @ jacobian.T))
