"""What the book reports of ecf's coverage, accuracy, speed and reliability.

Run each from the project's root, as `python -m benchmarks.coverage`, and so on.
"""
