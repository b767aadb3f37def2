"""From a plan and its references to a verdict."""
