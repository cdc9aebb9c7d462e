import ast
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.optimize import minimize
from scipy.stats import norm

import smlm_adcg.solver

ROOT = Path(__file__).parents[2]


def load(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py")))


def in_order(measure):
    order = np.argsort(measure.parameters[:, 0])
    return measure.parameters[order], measure.weights[order]


@pytest.mark.parametrize("n_nodes", [2, 5, 8])
def test_quadrature_recovers_gauss_legendre(n_nodes):
    nodes, weights = in_order(load("quadrature").design_rule(n_nodes))
    np.testing.assert_allclose([nodes[:, 0], weights], legendre.leggauss(n_nodes), atol=1e-9)


def test_many_measurements_give_the_d_optimal_design():
    # For a cubic: equal shares at ±1 and at the roots of P₃′, which are ±1/√5.
    places, counts = in_order(load("experimental_design").design(degree=3, measurements=1e6))
    np.testing.assert_allclose(places[:, 0], [-1, -(5**-0.5), 5**-0.5, 1], atol=1e-4)
    np.testing.assert_allclose(counts, 250_000, rtol=1e-3)


def test_the_mixture_is_the_one_that_expectation_maximisation_finds():
    example = load("mixture")
    samples = example.draw_samples()
    means, shares = np.array([-3.0, 0.0, 2.5]), np.array([0.2, 0.5, 0.3])
    for _ in range(200):
        belonging = shares * norm.pdf(samples[:, None], means, 0.8)
        belonging /= belonging.sum(axis=1, keepdims=True)
        means, shares = samples @ belonging / belonging.sum(axis=0), belonging.mean(axis=0)
    found_means, found_shares = in_order(example.fit_mixture(samples, 0.8))
    np.testing.assert_allclose([found_means[:, 0], found_shares], [means, shares], atol=1e-4)


def test_overlapping_spikes_get_their_times_and_neurons():
    example = load("spikes")
    parameters, sizes = in_order(example.find_spikes(example.record(example.FIRED)))
    np.testing.assert_allclose(parameters, example.FIRED.parameters, atol=0.03)
    np.testing.assert_allclose(sizes, example.FIRED.weights, atol=0.08)


def test_a_few_free_beams_do_as_well_as_the_best_plan_on_a_grid_of_hundreds():
    example = load("radiation")
    model, loss = example.Beams(), example.Prescription()
    grid = [(a, s) for a in np.linspace(0, 2 * np.pi, 36, endpoint=False) for s in np.linspace(-0.4, 0.4, 9)]
    doses = model.atoms(np.array(grid))
    on_the_grid = minimize(
        lambda w: (loss.value(w @ doses), doses @ loss.gradient(w @ doses)),
        np.zeros(len(grid)),
        jac=True,
        bounds=[(0, None)] * len(grid),
    )
    result = example.plan(most_beams=10)
    assert on_the_grid.x.sum() < 3
    assert result.objective <= on_the_grid.fun
    assert model.forward(result.measure)[example.TUMOUR].min() > 0.85


def test_a_prescription_that_two_beams_meet_exactly_gives_those_beams():
    model = load("radiation").Beams()
    truth = smlm_adcg.solver.Measure([[1.0, 0.1], [4.0, -0.2]], [0.7, 0.4])
    found = smlm_adcg.solver.solve(model, smlm_adcg.solver.SquaredLoss(model.forward(truth)), min_decrease=1e-9)
    np.testing.assert_allclose(in_order(found.measure)[0], truth.parameters, atol=1e-6)


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_each_example_runs_on_public_names_alone(path, capsys):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("smlm_adcg"):
            assert node.module == "smlm_adcg.solver"
            assert {alias.name for alias in node.names} <= set(smlm_adcg.solver.__all__)
    runpy.run_path(str(path), run_name="__main__")
    assert len(capsys.readouterr().out.splitlines()) >= 3


def test_the_code_on_the_solvers_page_finds_its_decays():
    page = (ROOT / "docs" / "solver.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    rates, amplitudes = in_order(names["result"].measure)
    np.testing.assert_allclose([rates[:, 0], amplitudes], [[0.5, 4], [2, 3]], rtol=0.02)
