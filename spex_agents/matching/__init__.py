"""Policy, field kinds, fingerprints, comparison and plan proofs. Private."""
