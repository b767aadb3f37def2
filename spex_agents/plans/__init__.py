"""Plans, tool schemas and the parsers that read them. Private."""
