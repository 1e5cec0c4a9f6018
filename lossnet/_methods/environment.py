"""`environment`: a model as a task for reinforcement learning."""

from typing import TYPE_CHECKING, Any

from lossnet._errors import at
from lossnet._extras import require
from lossnet._model import numbers
from lossnet._model.model import Model

if TYPE_CHECKING:
    import gymnasium


def environment(model: Model, arrivals: int = 1000) -> "gymnasium.Env[dict[str, Any], Any]":
    """A gymnasium environment in which an agent admits and routes each arrival.

    It runs the simulator's event loop, and needs the extra [learning].

    Parameters
    ----------
    model
        Its customers must not wait. The agent takes the place of any `choose`.
    arrivals
        The steps of an episode. A `reset` with a seed starts a new run in the steady state of
        first fit. One without goes on from where the last episode ended.

    Returns
    -------
    gymnasium.Env
        Action 0 refuses, and action i takes alternative i − 1 if `info["action_mask"][i]` says
        that it has room. The reward is the `revenue` of a customer who is admitted.

    Examples
    --------
    >>> env = ln.environment(ln.example("edge-site"), arrivals=100)
    >>> seen, info = env.reset(seed=1)
    >>> sorted(seen), info["action_mask"].tolist()
    (['class', 'in_service', 'needs', 'used'], [1, 1])
    >>> seen, reward, terminated, truncated, info = env.step(1)
    >>> reward
    1.0
    """
    with at("arrivals"):
        length = numbers.counting(arrivals)
    require("gymnasium", "learning")
    from lossnet._methods.simulate.episodes import Episodes

    return Episodes(model, length)
