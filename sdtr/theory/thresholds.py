"""Mean-field thresholds in closed form. None means that no w makes the epidemic spread."""

from sdtr.model import Model


def _threshold(model: Model, share_on_susceptible: float) -> float | None:
    gain = model.mu * share_on_susceptible - model.decay
    return model.decay * (model.w_ts + model.w_tr) / gain if gain > 0 else None


def simple_threshold(model: Model) -> float | None:
    return _threshold(model, 1.0)


def diffusive_threshold(model: Model) -> float | None:
    """As the simple one, but only part of the signal ever lies on a susceptible cell."""
    if model.uniform_signal:
        return simple_threshold(model)
    hopping = 4 * model.D
    leaving = model.decay + hopping + model.w_d
    through_removed = hopping * model.w_dr / (model.decay + hopping) if hopping else 0.0
    reaching = hopping + model.w_ds + through_removed
    return _threshold(model, reaching / leaving if leaving else 0.0)
