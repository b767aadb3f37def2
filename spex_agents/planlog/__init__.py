"""This package's own log: its format, writer, reader, keys and audit."""
