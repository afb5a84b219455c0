import torch
from sionna import phy


def _compiler(backend):
    def compile_whole(function):
        torch.compiler.reset()
        return torch.compile(function, fullgraph=True, backend=backend)

    return compile_whole


BASE = phy.Block
COMPILERS = {"graph": _compiler("aot_eager"), "optimised": _compiler("inductor")}
FOREIGN_FRAMEWORK = "tensorflow"

tensor = torch.tensor


def numpy(x):
    return x.numpy(force=True)


def precision(name):
    return {"precision": name}


def constellation(points):
    return phy.mapping.Constellation(
        "custom", len(points).bit_length() - 1, points, precision="double"
    )


def call(layer, *inputs, **keywords):
    return layer(*inputs, **keywords)


receive = call


def parameters(layer):
    return [parameter for parameter in layer.parameters() if parameter.requires_grad]


def assign(parameter, value):
    parameter.detach().copy_(torch.as_tensor(value))


def gradients(function, inputs, parameters=(), compile_with=lambda function: function):
    function = compile_with(function)
    inputs = [torch.tensor(x, requires_grad=True) for x in inputs]
    return [numpy(x) for x in torch.autograd.grad(function(*inputs).sum(), [*inputs, *parameters])]


def reload(layer, inputs, folder):
    torch.save({"config": layer.get_config(), "state": layer.state_dict()}, folder / "model.pt")
    stored = torch.load(folder / "model.pt", weights_only=True)
    loaded = type(layer).from_config(stored["config"])
    loaded.load_state_dict(stored["state"])
    return loaded
