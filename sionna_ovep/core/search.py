"""The list search's limit, and the numbers that tune it in both engines."""

import math
from typing import NamedTuple

from .settings import Settings

MAX_LIST_ENTRIES = 2**22


class Tuning(NamedTuple):
    #: A path is pruned once the logarithm of its weight is this far below the best one's.
    margin: float
    #: The variance of the bump around OvEP's estimate, in units of the points' squared spacing
    #: or, if that is more, a fifth of the prior's variance: on a dense QAM, OvEP can be far off.
    bump_width: float
    #: A pruned path counts as found if the data hold at most these nats on its undecided axes.
    #: Weak streams come last and always overflow the list, which says nothing about the others.
    faint_information: float = 10.0


def tuning(settings: Settings, streams: int) -> Tuning:
    # More streams have more wrong paths to crowd the list, so OvEP must guide more firmly.
    return Tuning(7 + math.log1p(settings.list_size), 48 / streams)


def check_list(settings: Settings, streams: int) -> None:
    if settings.list_size * streams > MAX_LIST_ENTRIES:
        raise ValueError(
            f"`list_size`={settings.list_size} is too long for {streams} streams; their product "
            f"can reach {MAX_LIST_ENTRIES:,}, so use at most {MAX_LIST_ENTRIES // streams}"
        )
