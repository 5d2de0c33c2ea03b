"""The studies on real data. They are installed, so that `paleocloud demo` can run them."""
