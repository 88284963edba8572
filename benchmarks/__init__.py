"""Benchmarks. Each module has `run(data, repeats)`, where `data` is a folder with networks/ and meshes/."""
