"""The mathematics: domains, setups, operators, methods, the solve loop and certificates."""
