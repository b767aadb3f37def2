"""The server behind `spex proxy`. Its flags and routes are public; its modules are not."""
