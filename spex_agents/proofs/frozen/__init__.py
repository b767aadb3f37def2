"""How proof schemes 1 and 2 read a plan. Nothing in this package may change what it gives.

A stored proof checks only if its plan is hashed exactly as it was. So these are the rules and word
lists of release 0.2.0, faults included, and they import nothing from `matching`, which is free to
change. No verdict rests on them alone: `proofs.probe` gives a text leeway only if `matching` does.
"""
