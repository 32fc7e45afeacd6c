"""Back-tests: a replay of closes that holds each scheduled review on the way."""
