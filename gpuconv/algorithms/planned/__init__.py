"""Large products: prepared, sized from a sample, and run by one of the methods in as many parts as fit."""
