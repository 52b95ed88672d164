"""The offline half: all simulation and fitting. It leaves arrays for `twin` to do algebra on."""
