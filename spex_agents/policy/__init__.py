"""What the user declares: rules for fields, the effects of tools, and origins."""
