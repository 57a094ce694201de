LEFT_OF_CHORDS = {"intact": 1.0, "corroded": 0.85, "cracked": 0.6}


def deflection(state, E1, E2, A1, A2, P1, P2, P3, P4, P5, P6):
    """At the middle of a truss of 23 bars, by virtual work."""
    outer, between, inner = P1 + P6, P2 + P5, P3 + P4
    chords = (36 * outer + 100 * between + 140 * inner) / (LEFT_OF_CHORDS[state] * E1 * A1)
    return {"u": chords + 2**0.5 * (2 * outer + 6 * between + 10 * inner) / (E2 * A2)}
