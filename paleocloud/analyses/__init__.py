"""One module a method: staged data in, kernels fanned out, a labelled Dataset back."""
