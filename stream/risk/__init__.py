"""A venue's risk model, and its part of the book: no I/O and no clock. See docs/book.md."""
