"""The table of algorithms, by `Settings.algorithm`. Each turns a `Problem` into its result."""

from collections.abc import Callable
from functools import partial

from .. import Array
from .ep import iterations
from .ep.block_ep import BlockEP
from .ep.real_ep import RealEP
from .namespace import Namespace
from .problem import Problem
from .search import list_search

ALGORITHMS: dict[str, Callable[[Namespace, Problem], Array]] = {
    "block-ep": partial(iterations.detect, BlockEP),
    "real-ep": partial(iterations.detect, RealEP),
    "list-search": list_search.detect,
}
