"""The natural unit of time of a model."""

from sdtr.model import Model


def generation(model: Model) -> float:
    """Return the time of one round of hit, emission and settling.

    It is longer where few rounds end in a removal.
    """
    rates = [model.decay, model.w_t, model.w_d]
    time = sum(1 / rate for rate in rates if rate) + 2 * model.dt
    return time / min(1.0, 2 * model.removal_probability)
