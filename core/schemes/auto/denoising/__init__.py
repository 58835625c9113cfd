"""Takes sensor noise out of the linear fit, where the library describes the scene closely."""
