"""A picture is never worth a run: one that fails is left out."""

import contextlib
from collections.abc import Iterator

from ttnn.errors import one_line, show, users_line
from ttnn.notices import Noticing


@contextlib.contextmanager
def or_left_out(what: str, agent: Noticing) -> Iterator[None]:
    """Pictures call on a user's own agent and task, and assume much of them."""
    try:
        yield
    except Exception as error:
        agent.tell(
            {what: f"{what} is left out, since drawing it failed: {show(one_line(error))}{users_line(error)}"}
        )
