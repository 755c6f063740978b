"""One crossing of a modal bridge: coupling, integrators, step choice, peaks and statics."""
