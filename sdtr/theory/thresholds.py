"""Mean-field thresholds in closed form. None means that the theory gives none for this model."""

from sdtr.model import Model


def why_no_theory(model: Model) -> str | None:
    """Say why the linear stability of a uniform state tells nothing about this model."""
    if model.power != 1:
        return "rates that are not linear in the signal have no mean-field threshold"
    if model.mask is not None:
        return "mean-field theory does not know the geometry of a mask"
    return None


def _threshold(model: Model, share_on_susceptible: float) -> float | None:
    gain = model.mu * share_on_susceptible - model.decay
    if gain <= 0 or why_no_theory(model):
        return None
    return model.decay * (model.w_ts + model.w_tr) / gain


def simple_threshold(model: Model) -> float | None:
    return _threshold(model, 1 - model.dilution)


def diffusive_threshold(model: Model) -> float | None:
    """As the simple one, but the signal starts on its emitter, and so only part of it ever lies
    on a susceptible cell."""
    if model.uniform_signal:
        return simple_threshold(model)
    hopping, filled = 4 * model.D, 1 - model.dilution
    if not (staying := model.decay + hopping):
        return _threshold(model, model.w_ds / model.w_d if model.w_d else 0.0)
    # The share for signal that lies on a susceptible cell now, and for signal on any other site.
    from_susceptible = (model.decay + hopping * filled) / staying
    from_other = hopping * filled / staying
    reaching = hopping * filled + model.w_ds * from_susceptible + model.w_dr * from_other
    return _threshold(model, reaching / (staying + model.w_d))
