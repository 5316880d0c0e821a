"""What every part does to vector fields, written once: variables, means, screening, sampling, gaps and polygons."""
