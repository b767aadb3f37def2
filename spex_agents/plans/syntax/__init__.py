"""The grammar of calls and values, shared by every reader. Nothing here evaluates text."""
