"""Words an advisory's size and direction."""

from edgeisvd.spc.conditioning import Advisory


def size_of(advisory: Advisory, unit: str = "") -> str:
    """Such as "1.7 too high", in the sensor's units. Empty for a kind that has no size."""
    if advisory.size is None:
        return ""
    if advisory.direction:
        return f"{float(f'{advisory.size:.3g}'):g}{unit and ' '}{unit} too {advisory.direction}"
    return f"{float(f'{advisory.size:.2g}'):g} times its usual noise"
