"""One adapter a peer. Importing it fails if the peer is absent.

``methods(n)`` lists the peer's methods worth trying on n rows. ``fit`` returns the
coefficients, and the seconds taken if it must time itself. The design ends with a
column of ones. No peer is asked for standard errors where it can skip them.
"""
