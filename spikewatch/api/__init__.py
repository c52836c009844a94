"""The commands as Python functions: frames and keywords in, DataFrames out."""
