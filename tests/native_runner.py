"""Calls the native engine without a framework, so that these tests also run under sanitizers."""

import numpy as np
import oracle
from samples import qam

from sionna_ovep.core.constellation import qam_levels
from sionna_ovep.engines import Operands, Request, native


def detect(
    settings,
    y,
    h,
    noise,
    bits=2,
    *,
    dtype=float,
    output="app",
    prior=None,
    points=None,
    thread_limit=None,
    instruction_set=None,
):
    complex_dtype = np.result_type(dtype, np.complex64)
    is_matrix = np.iscomplexobj(noise)
    table = qam_levels(bits)[:, None] if points is None else np.stack([points.real, points.imag], 1)
    operands = Operands(
        np.asarray(y, complex_dtype),
        np.asarray(h, complex_dtype),
        np.asarray(noise, complex_dtype) if is_matrix else np.atleast_1d(np.asarray(noise, dtype)),
        None if prior is None else np.asarray(prior, dtype),
        settings.damping(),
        settings.smoothing_schedule()
        * oracle.squared_spacing(qam(bits) if points is None else points),
        table,
    )
    request = Request(settings, *h.shape[-2:], bits, is_matrix, output)
    return native.run(native.arguments(request, operands, thread_limit), instruction_set)
