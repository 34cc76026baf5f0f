"""The solvers, which turn the possible returns of one period into a bet."""
