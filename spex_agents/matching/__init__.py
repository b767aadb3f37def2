"""What a call's fields mean, where their values came from, and how two plans compare. Private."""
