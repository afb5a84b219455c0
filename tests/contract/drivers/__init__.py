"""`host` is the driver of the installed Sionna: all that the contract's tests know about it.

- `phy`: the package that holds `mimo`, `ofdm`, `nr` and `mapping`. `BASE`: its detectors' base.
- `precision(name)`: the keywords that select a precision. `constellation(points)`.
- `tensor(array)`, `numpy(tensor)`, `parameters(layer)`, `assign(parameter, value)`.
- `call(layer, *inputs, **keywords)` and `receive(receiver, y, no)`, by the host's convention.
- `gradients(function, inputs, parameters, compile_with)`: of the sum of the result, inputs first.
- `COMPILERS`: "graph" keeps the native kernel, and "optimised" generates code.
- `JACOBIANS`, `FORWARD_MODES`: each takes a function and a real tensor; the latter move all of it.
- `operations()`: a context that lists each operation run, as its name and its inputs' dtypes.
- `reduced_precision()`: a context with the framework's modes of fast, rounded products.
- `reload(layer, inputs, folder, **keywords)`: saves and loads; returns a function of the inputs.
"""

from importlib import import_module

from sionna_ovep import hosts

host = import_module(f".sionna{hosts.generation()}", __name__)
