"""A model's request and answer, out of the wrappers that logs and tracers put around them."""
