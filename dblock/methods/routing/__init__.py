"""From a graph alone to the method that suits it, for `auto` and for `casc`."""
