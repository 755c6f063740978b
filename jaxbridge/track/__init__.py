"""The periodic rail, in the frequency domain."""
