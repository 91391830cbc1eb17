# Exactly the grid asked for.
name: grid
procedure: grid
