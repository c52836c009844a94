"""One wording for the page, the terminal, the phone and `/latest`. It is plain text throughout."""
