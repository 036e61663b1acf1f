"""Simulated images with known truth, shared by the samples, tests and benchmarks.

Each module makes `Phantom`s. They are tools of the project, not part of its public interface.
"""
