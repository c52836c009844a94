"""What the long-running roles share: their context, retries, and agreeing on settings."""
