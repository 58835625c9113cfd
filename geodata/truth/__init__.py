"""Reference data of any kind, set against estimated fractions."""
