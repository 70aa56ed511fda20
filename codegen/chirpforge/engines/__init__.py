"""The engines, each of which turns a stream of strain into SNR and triggers."""
