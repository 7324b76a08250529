"""Find the decays in a measurement for `measure` to evaluate, and detect their faults."""
