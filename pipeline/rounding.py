"""The precision of grid values. The planner and the store's filters must agree on it."""


def spelled(number: float) -> str:
    return f"{number:.12g}"


def rounded(number: float) -> float:
    return float(spelled(number))
