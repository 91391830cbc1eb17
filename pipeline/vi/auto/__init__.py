"""Second-order steps. They only propose points, which the loop scores like any iterate."""
