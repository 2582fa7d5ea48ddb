"""Real handsets on an imperfect medium, for the tests, the benchmarks and the soak."""
