# Tables 6.1 to 6.7 at full size. problem= and grid.n narrow them, and grid.seed repeats them.
name: paper
procedure: paper
