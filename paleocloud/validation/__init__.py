"""Cross-validation, verification on instruments, and perfect-model experiments."""
