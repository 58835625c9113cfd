"""Large images a piece at a time, on threads or on a cluster."""
