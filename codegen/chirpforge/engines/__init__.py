"""Private. The ways to turn a stream of strain into SNR and triggers."""
