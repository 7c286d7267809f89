"""The paper's architectures: all six configs at small widths, and the parts one by one."""

import pytest
import torch

import sno
from sno.errors import SnoError
from sno.formats.config import read_config
from sno.models import file
from sno.models.build import build_encoder, build_operator
from sno.models.defaults import complete
from sno.models.metrics import relative_l2
from sno.models.paper.sensors import Sensors
from sno.problem.statement import Problem
from sno.sampling.sampler import Sampler
from sno.settings import FinetuneSettings, Settings
from sno.solving.finetune import refine, validate
from sno.spaces.build import build_space
from sno.training.keys import merged

NARROW = {
    "encoder": {"functions": 20, "basis_width": 16, "coefficient_width": 16, "batch_size": 4},
    "operator": {"width": 16, "blocks": 1, "feedforward_width": 16, "batch_size": 4},
    "finetune": {"steps": 3},
}
COARSE = {
    "reaction_diffusion": {"grid": {"x": 40}},
    "reaction_diffusion_robin": {"grid": {"x": 40}},
    "poisson": {"grid": {"radius": 7, "angle": 15}, "sensors": 50},
    "sine_gordon": {"grid": {"t": 6, "x": 7, "y": 8}, "sensors": {"t": 4, "x": 5, "y": 6}},
    "parabolic_5d": {"grid": {"t": 5, "degree": 2}, "sensors": 50},
    "viv": {"grid": {"t": 8, "z": 16}, "sensors": {"t": 7, "z": 16}},
}
SMOOTH = {
    "problem.prior": {"scales": [1, 2], "amplitudes": [0.5]},
    "encoder": {"coefficient_width": 48, "coefficient_depth": 1, "basis_depth": 1, "sensors": {"x": 31}},
}


def narrow(name, *overrides):
    config = read_config(f"paper/{name}")[1]
    for override in (NARROW, {"encoder": COARSE[name]}, *overrides):
        config = merged(config, override)
    return config


def encoder_of(config):
    problem = Problem.from_dict(config["problem"])
    torch.manual_seed(0)
    return build_encoder(problem, complete(problem, Settings.from_dict(config)))


def train(module, steps, count=4):
    """Returns the losses."""
    sampler, generator = Sampler(module.space), torch.Generator().manual_seed(0)
    module.log = lambda *_, **__: None
    optimizer, losses = module.configure_optimizers()["optimizer"], []
    for index in range(steps):
        optimizer.zero_grad()
        loss = module.training_step(sampler.draw(count, generator), index)
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    unused = [name for name, value in module.named_parameters() if value.requires_grad and value.grad is None]
    assert not unused, "DDP refuses parameters that get no gradient"
    return losses


def draw(module, count):
    return Sampler(module.space).draw(count, torch.Generator().manual_seed(1))


def calibrated(encoder):
    encoder.finish()
    operator = build_operator(encoder, encoder.settings)
    operator.calibrate([draw(encoder, 32)])
    return operator


def both_stages(config):
    encoder = encoder_of(config)
    if config["encoder"]["architecture"] == "paper":
        train(encoder, 2)
    operator = calibrated(encoder)
    train(operator, 2)
    return operator.eval()


@pytest.mark.parametrize("name", COARSE)
def test_each_case_trains_finetunes_and_survives_its_file(name, tmp_path):
    with torch.autocast("cpu", torch.bfloat16, cache_enabled=False):
        operator = both_stages(narrow(name))
        batch = draw(operator, 2)
        values = validate(operator, batch)
    assert all(found.isfinite().all() and found.dtype == torch.float32 for found in values.values())
    assert not torch.equal(values["zero_shot"], values["finetuned"])
    file.save(operator, tmp_path / "model")
    torch.testing.assert_close(
        sno.load(tmp_path / "model").operator(batch.instance), operator(batch.instance)
    )


@pytest.mark.parametrize("name", ["poisson", "parabolic_5d", "viv"])
def test_a_step_never_reads_a_value_on_the_host(name):
    encoder, meta = encoder_of(narrow(name)), torch.device("meta")
    operator = build_operator(encoder, encoder.settings).to(meta).requires_grad_()
    batch = Sampler(encoder.space).draw(2, torch.Generator(), meta)
    for module in (encoder, operator):
        module.log = lambda *_, **__: None
        loss = module.training_step(batch, 0)
        loss.backward()
        assert loss.is_meta


def test_fit_learns_both_stages_and_finetuning_improves_on_them(tmp_path):
    rates = {"learning_rate": 5e-3, "batch_size": 32}
    steps = {"encoder": 250, "operator": 300}
    wider = {"operator": {"width": 32, "tokens": 2}, "finetune.steps": 100}
    config = narrow(
        "reaction_diffusion", SMOOTH, wider, {"encoder": rates, "operator": rates, "steps": steps}
    )
    model = sno.fit(config, tmp_path, wandb={"enabled": False}, trainer={"enable_progress_bar": False})
    operator, batch = model.operator, draw(model.operator, 8)
    values = validate(operator, batch) | {
        "rebuilt": operator.encoder.decode(operator.encoder.encode(batch.u))
    }
    errors = {key: relative_l2(u, batch.u, operator.space.weights).mean() for key, u in values.items()}
    assert errors["rebuilt"] < 0.1 and errors["zero_shot"] < 0.35  # predicting zero gives 1
    assert errors["finetuned"] < errors["zero_shot"] / 3
    operator.linear.matrix.zero_()
    assert torch.equal(validate(operator, batch)["zero_shot"], values["zero_shot"])


@pytest.mark.parametrize("network", ["mlp", "cnn", "set"])
@pytest.mark.parametrize(("loss", "power"), [("squared", 2), ("relative", 1)])
def test_each_coefficient_network_halves_the_error(network, loss, power):
    choice = {"encoder": {"coefficient_network": network, "learning_rate": 5e-3, "loss": loss}}
    losses = train(encoder_of(narrow("reaction_diffusion", SMOOTH, choice)), 100, count=16)
    assert sum(losses[-10:]) / 10 < 0.5**power * losses[0]


@pytest.mark.parametrize("name", ["reaction_diffusion", "poisson"])
def test_the_transformer_reads_and_writes_orthonormal_coefficients(name):
    operator = both_stages(narrow(name))
    roots = operator.space.weight_table.like(operator.reading).sqrt()
    f, u = ((operator.encoder.on_grid(function) * roots).flatten(1) for function in "fu")
    for functions in (operator.reading.inverse() @ f, torch.nn.functional.normalize(operator.writing @ u)):
        torch.testing.assert_close(functions @ functions.T, torch.eye(20), atol=1e-3, rtol=0)


def test_lbfgs_reaches_the_best_that_a_truncated_neural_basis_holds_and_the_strong_form_does_not():
    operator = both_stages(narrow("reaction_diffusion", {"problem.prior.scales": [4], "finetune.steps": 100}))
    batch, span = draw(operator, 3), operator.encoder.projection.double()
    exact = operator.basis.coefficients(batch.u.double())
    best, errors = relative_l2(exact @ span.pinverse() @ span, exact), {}
    for norm in ("linear_path", "strong"):
        operator.settings.finetune.norm = norm
        found = refine(operator, batch.instance, operator(batch.instance).detach())
        assert relative_l2(found @ span.pinverse() @ span, found).max() < 1e-5
        errors[norm] = relative_l2(found, exact)
    assert (errors["linear_path"] < 1.2 * best).all() and errors["strong"].mean() > 3 * best.mean()


def test_orthonormal_coefficients_need_the_neural_basis():
    problem = narrow("reaction_diffusion")["problem"]
    with pytest.raises(SnoError, match="orthonormal already"):
        encoder_of({"problem": problem, "operator": {"architecture": "paper", "coefficients": "orthonormal"}})


@pytest.mark.parametrize("name", ["heat", "darcy", "burgers"])
def test_every_input_reaches_the_transformer_on_the_default_encoder(name):
    problem = read_config(f"gallery/{name}")[1]["problem"]
    grid = dict.fromkeys(Problem.from_dict(problem).coordinates, 9)
    stages = {"encoder": {"architecture": "default", "grid": grid}, "operator": {"architecture": "paper"}}
    operator = both_stages({"problem": problem} | merged(stages, {"operator.optimizer": "adam"}))
    instance = draw(operator, 2).instance.map(lambda values: values.clone().requires_grad_())
    gradients = torch.autograd.grad(operator(instance).square().sum(), instance.tensors())
    assert all(gradient.abs().sum() > 0 for gradient in gradients)


def test_the_geometry_reaches_the_transformer():
    operator = both_stages(narrow("poisson"))
    instance = draw(operator, 2).instance
    before = operator(instance)
    instance.shape["star radii"] = 1.3 * instance.shape["star radii"]
    assert relative_l2(operator(instance), before).min() > 1e-3


@pytest.mark.parametrize(
    ("name", "layout"),
    [("viv", {"t": 3, "z": 5}), ("sine_gordon", 20), ("poisson", 20), ("parabolic_5d", 20)],
)
def test_sensors_read_a_polynomial_exactly(name, layout):
    space = build_space(Problem.from_dict(narrow(name)["problem"]), COARSE[name]["grid"])
    sensors, like = Sensors(space, layout), torch.zeros((), dtype=torch.float64)
    nodes = space.locations(space.mean_shape(like), like)[0] / (0.55 if space.problem.domain.star else 1)

    def polynomial(x):
        return 1 + x[:, 0] * x[:, -1] - x[:, 1] ** 2

    read = sensors.read(polynomial(nodes).reshape(1, *space.shape), "f")[0]
    torch.testing.assert_close(read, polynomial(sensors.points.like(like)))


def test_the_basis_of_u_holds_built_in_conditions_and_that_of_f_does_not():
    encoder = encoder_of(narrow("parabolic_5d"))
    start, rim, inside = [0, 0.1, 0.2, 0, 0, 0], [0.5, 0, 0, 1, 0, 0], [1, 0.1, 0.2, 0, 0, 0]
    points = torch.tensor([start, rim, inside])
    assert encoder.functions_at(points, "u").any(1).tolist() == [False, False, True]
    assert encoder.functions_at(points, "f").any(1).all()


def test_coefficients_are_fitted_to_samples_on_other_points():
    encoder = encoder_of(narrow("reaction_diffusion", {"encoder.source_coefficients": "fitted"}))
    encoder.requires_grad_(False).finish()
    coefficients, points = torch.randn(3, encoder.size), 2 * torch.rand(200, 1) - 1
    values = coefficients @ encoder.functions_at(points, "f").T
    assert relative_l2(encoder.encode_samples(points, values), coefficients).max() < 1e-3
    on_grid = coefficients @ encoder.functions_at(torch.tensor(encoder.space.axes[0].nodes).float(), "f").T
    assert relative_l2(encoder.encode_source(on_grid), coefficients).max() < 1e-3
    with pytest.raises(SnoError, match="one row of"):
        encoder.encode_samples(points[:5], values)


def test_a_set_network_takes_any_points_in_any_order():
    encoder = encoder_of(narrow("poisson", {"encoder.coefficient_network": "set"}))
    points, values, order = torch.rand(33, 2) - 0.5, torch.randn(2, 33), torch.randperm(33)
    found = encoder.encode_samples(points, values)
    torch.testing.assert_close(encoder.encode_samples(points[order], values[:, order]), found)
    assert not torch.allclose(encoder.encode_samples(points, values[:, order]), found)


@pytest.mark.parametrize(
    ("name", "override", "message"),
    [
        ("poisson", {"encoder.coefficient_network": "cnn"}, "cnn needs"),
        ("poisson", {"encoder.sensors": {"x": 5, "y": 5}}, "no uniform grid"),
        ("viv", {"encoder.sensors.y": 5}, "each of t, z"),
        ("viv", {"encoder.sensors.t": 0}, "encoder.sensors.t"),
        ("viv", {"encoder.coefficient_width": 7}, "even"),
        ("viv", {"encoder.functions": 10**6}, "above the limit"),
        ("viv", {"operator.architecture": "default"}, "operator.architecture: paper"),
    ],
)
def test_wrong_settings_are_named(name, override, message):
    with pytest.raises(SnoError, match=message):
        encoder_of(narrow(name, override))


PAIR = {  # the second equation is a million times the first in size
    "equation": ["u_xx - u - v^3 = f", "1e6*(v_xx - v + u) = g"],
    "unknowns": ["u", "v"],
    "sources": ["f", "g"],
    "domain": {"x": [-1, 1]},
    "conditions": {"a": {"at": "boundary", "gives": "u"}, "b": {"at": "boundary", "gives": "v"}},
    "prior": {"scales": [1], "amplitudes": [0.5]},
}


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {
            "encoder.source_coefficients": "network",
            "operator.coefficients": "learnt",
            "operator.loss": "squared",
        },
        {"encoder.coefficient_network": "cnn", "finetune.method": "newton"},
    ],
)
def test_a_system_trains_finetunes_and_survives_its_file(choices, tmp_path):
    config = narrow("reaction_diffusion", choices, {"finetune.steps": 100}) | {"problem": PAIR}
    operator = both_stages(config)
    batch = draw(operator, 2)
    assert relative_l2(validate(operator, batch)["finetuned"], batch.u, operator.space.weights).max() < 1e-2
    f, g = (operator.encoder.encode_source(batch.instance.data[i], i).norm() for i in range(2))
    assert 0.1 < f / g < 10
    instance = batch.instance.map(lambda values: values.clone().requires_grad_())
    assert all(x.any() for x in torch.autograd.grad(operator(instance).square().sum(), instance.tensors()))
    file.save(operator, tmp_path / "model")
    torch.testing.assert_close(sno.load(tmp_path / "model").operator(instance), operator(instance))


def test_the_strong_form_takes_a_system(quick):
    pair = PAIR | {"equation": ["u_xx - u - v^3 = f", "v_xx - v + u = g"]}
    operator = quick(pair, {"grid": {"x": 14}, "size": 10})
    operator.settings.finetune = FinetuneSettings("lbfgs", 200, 1e-8, "strong")
    batch = draw(operator, 2)
    errors = {key: relative_l2(u, batch.u).max() for key, u in validate(operator, batch).items()}
    assert errors["finetuned"] < 1e-3 < errors["zero_shot"]


def test_without_steps_the_linear_path_stands_in_for_the_transformer():
    operator = calibrated(encoder_of(narrow("reaction_diffusion", {"steps.operator": 0})))
    instance = draw(operator, 2).instance
    assert torch.equal(operator(instance), operator.linear(instance))
